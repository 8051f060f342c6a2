"""A section in the report of every study that uses the rating."""

import crashuq


@crashuq.hookimpl
def crashuq_report_sections(results: crashuq.Results) -> list[crashuq.Section]:
    rated = [name for name, method in results.study.outputs.items() if method.method_name == "utilisation"]
    text = [
        f"The worst run uses {results.runs.outputs[name].values.max():.0%} of the limit in {name}." for name in rated
    ]
    return [crashuq.Section("Utilisation", text)] if rated else []
