"""A made-up company's extension, which the tests install beside crashuq."""

import crashuq


@crashuq.hookimpl
def crashuq_report_sections(results):
    return [crashuq.Section("Acme sign-off", f"Checked {len(results.runs)} runs.")]


@crashuq.hookimpl
def crashuq_add_commands(app):
    @app.command()
    def acme():
        print("acme is installed")
