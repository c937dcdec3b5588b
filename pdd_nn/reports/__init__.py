"""Pages, tables and plots.

- `run`: one run's front, for the terminal and for a folder.
- `study/`: a study's tables, notes and plots.
- `model/`: a trained model's report.
- `pruning`: the plot of a front of pruned networks.
- `document`: tables and notes as text, Markdown or LaTeX.
- `page`: HTML pages, from `templates/`.
- `progress`: the progress bar.
- `figures`, `colours`: the style of all plots.
"""
