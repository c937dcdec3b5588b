"""The benchmark suites, as PlatEMO defines them.

- `base`: what they share: mirroring, and cached reference fronts.
- `lsmop`: large-scale problems. `smop`: sparse ones.
- `wfg`, `zdt`: the classical suites of those names.
"""
