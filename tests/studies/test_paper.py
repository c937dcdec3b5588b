import math

import pytest

from pdd_nn import InputError
from pdd_nn.studies.grid import OptimizerLabel, ProblemLabel
from pdd_nn.studies.paper import printed as paper
from pdd_nn.studies.paper.agreement import is_within_tolerance
from pdd_nn.studies.paper.printed import TABLES, PrintedCell, paper_plan, printed_cells


def test_every_printed_cell_ships():
    assert [len(printed_cells(table)) for table in TABLES] == [270, 270, 216, 216, 60, 80, 80, 20]


@pytest.mark.filterwarnings("ignore::pdd_nn.errors.PddWarning")
@pytest.mark.parametrize("table", list(TABLES)[:-1])
def test_every_column_can_be_planned_at_the_papers_budget(table):
    cells = [cell for cell in printed_cells(table) if cell.row.problem in ("lsmop1", "wfg3", "zdt1")]
    plan = paper_plan(table, problems=[cells[0].row.problem])
    assert [(experiment.cell.row, experiment.cell.column) for experiment in plan.experiments] == [
        (c.row, c.column) for c in cells
    ]
    for cell in (experiment.cell for experiment in plan.experiments):
        budget = cell.settings["pop_size"], cell.settings["max_evals"]
        assert budget == {2: (150, 300_000), 3: (200, 500_000)}[cell.row.M]
    assert plan.seeds == list(range(20))


def test_table_x_has_the_printed_sizes(paper_data):
    plan = paper_plan("table-x", data=paper_data)
    assert [experiment.cell.row for experiment in plan.experiments] == [
        cell.row for cell in printed_cells("table-x")
    ]


def test_tables_share_the_runs_of_a_default_setting():
    only = {"problems": ["lsmop1"], "n_obj": [2], "n_var": [1000]}
    asked = {"table-iii": "pdd-nsga2", "table-viii": "pdd-nsga2:rate=0.6", "table-ix": "pdd-nsga2:s=5"}
    experiments = [
        experiment
        for table, name in asked.items()
        for experiment in paper_plan(table, optimizers=[name], **only).experiments
    ]
    assert (len(experiments), len({experiment.cell.stem for experiment in experiments})) == (3, 1)


def test_a_stand_in_keeps_the_printed_name(monkeypatch):
    monkeypatch.setitem(paper.VARIANTS, "nsga2", "nsga2:crossover_rate=0.5")
    cell = paper_plan("table-iii", problems=["lsmop1"], optimizers=["nsga2"]).experiments[0].cell
    assert (cell.column, cell.spec) == (OptimizerLabel("nsga2"), "nsga2:crossover_rate=0.5")
    assert cell.settings["optimizer"]["parameters"]["crossover_rate"] == 0.5


def test_a_filter_that_matches_nothing_names_the_choices():
    with pytest.raises(InputError, match="Choose from: 1000, 2000, 5000"):
        paper_plan("table-iii", n_var=[100])


@pytest.mark.parametrize(
    ("metric", "std", "inside", "outside"),
    [
        ("igd", 0.01, [1.29, 0.78], [1.31, 0.76, math.nan]),
        ("igd", 0.2, [1.59, 0.41], [1.61, 0.39]),
        ("hv", 0.001, [1.0049, 0.9951], [1.0051, 0.9949]),
        ("hv", 0.01, [1.019], [1.021]),
    ],
)
def test_tolerances(metric, std, inside, outside):
    printed = PrintedCell(ProblemLabel("p", 2, 10), OptimizerLabel("a"), metric, 1.0, std, "")
    assert [mean for mean in inside + outside if is_within_tolerance(mean, printed)] == inside
