"""All the reports of a study, from its folder."""

from pathlib import Path

import pandas as pd

from pdd_nn.reports.document import Document, as_latex, as_markdown
from pdd_nn.reports.page import render_page
from pdd_nn.reports.study.notes import paper_notes, study_notes
from pdd_nn.reports.study.tables import figure_table, paper_rank_tables, paper_table
from pdd_nn.studies.analysis.results import Study, read_study
from pdd_nn.studies.analysis.summary import as_csv, baselines, summarise, with_details
from pdd_nn.studies.grid import digest, slug
from pdd_nn.studies.paper.agreement import Reproduction
from pdd_nn.studies.running.store import Store


def write_study_reports(folder: str | Path, *, plots: bool = True) -> tuple[Document, pd.DataFrame]:
    """Write a study's reports into its folder, as CSV, Markdown, LaTeX and HTML.

    `pdd-nn compare` does this by itself. The function `compare` writes only the runs and summary.csv.

    Args:
        folder: The study's folder.
        plots: Whether to draw the fronts, the convergence and the run times too.

    Returns:
        The reports' tables and notes, and the rows of summary.csv.

    Examples:
        >>> from pathlib import Path
        >>> from pdd_nn import compare
        >>> from pdd_nn.reports.study import write_study_reports
        >>> _ = compare(problems=["zdt1"], optimizers=["nsga2"], runs=2, max_evals=100, workers=1, out="mine")
        >>> document, summary = write_study_reports("mine", plots=False)
        >>> len(summary), Path("mine/report.html").exists()
        (1, True)
    """
    store = Store(folder)
    study, document, summary = _tabulated(read_study(store))
    files: dict[str, str | bytes] = {
        "summary.csv": as_csv(summary),
        "runs.csv": as_csv(study.frame()),
        "summary.md": as_markdown(document),
        "summary.tex": as_latex(document),
    }
    images = _drawn(study) if plots else {}
    files |= {f"plots/{name}.png": png for group in images.values() for name, png in group.items()}
    files["report.html"] = render_page("study.html", title=study.title, document=document, images=images)
    store.save_reports(files)
    return document, summary


def _tabulated(study: Study) -> tuple[Study, Document, pd.DataFrame]:
    if study.options.get("table"):
        reproduction = Reproduction(study)
        study, against, summary = reproduction.study, reproduction.baselines(), reproduction.summary()
        tables = [paper_table(reproduction, summary), *paper_rank_tables(reproduction)]
        notes = list(paper_notes(reproduction))
    else:
        against = baselines(study)
        summary = with_details(study, summarise(study, against))
        tables, notes = [figure_table(study, against)], []
    if any(sample.is_data_set for sample in study.samples.values()):
        tables += [
            figure_table(study, against, name) for name in ("held_out_hv", "train_error", "held_out_error")
        ]
    if any(sample.runs for sample in study.samples.values()):
        tables.append(figure_table(study, {}, "seconds"))
    return study, Document(study.title, tables, [*notes, *study_notes(study, against)]), summary


def _drawn(study: Study) -> dict[str, dict[str, bytes]]:
    """PNGs by file name, in groups by heading."""
    from pdd_nn.reports.study import plots  # matplotlib is slow to import

    images, taken = {}, set()
    for row in filter(study.finished, study.rows):
        name = f"{slug(row.problem)}-m{row.M}-d{row.D}"
        name += f"-{digest(row)}" if name in taken else ""
        taken.add(name)
        images[str(row)] = {
            f"front-{name}": plots.draw_fronts(study, row),
            f"convergence-{name}": plots.draw_convergence(study, row),
        }
    return images and images | {"Run time": {"time": plots.draw_times(study)}}
