"""From results to derived quantities, each with an uncertainty. docs/analysis.md defines them."""
