"""clinicaldata review: take a workbook's decisions into the study folder."""

from pathlib import Path

import click


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--study", metavar="NAME_OR_PATH", help="The study, if it is not found by itself.")
def command(file: Path, study: str | None) -> None:
    """Import the decisions and comments in a findings workbook.

    Either the whole workbook is taken or, if a row is bad, none of it.
    """
    from pytest_clinicaldata.errors import ConfigError
    from pytest_clinicaldata.phrases import counted, some
    from pytest_clinicaldata.plugin.inspection import named_study
    from pytest_clinicaldata.review.decisions import add_decisions, decisions_path
    from pytest_clinicaldata.review.importing import open_review
    from pytest_clinicaldata.review.locating import stated_id, study_of_report

    if file.suffix.lower() in (".csv", ".html", ".rtf"):
        raise ConfigError(
            f"Decisions are read from findings.xlsx, and not from {file.name}. "
            "To get it, run pytest with --study-report=xlsx."
        )
    review = open_review(file)
    if study is None:
        folder = study_of_report(review.study, file.parent, review.study_folders)
    else:
        folder = named_study(study)
    if (other := stated_id(folder)) != review.study:
        raise ConfigError(f"{file} belongs to the study {review.study}, but {folder} is {other}.")
    intake = add_decisions(folder, review.decisions())

    if intake.added:
        actions = [decision.action for decision in intake.added]
        click.echo(
            f"Study {review.study}: {actions.count('accept'):,} accepted, "
            f"{actions.count('reopen'):,} reopened, {counted(actions.count('comment'), 'comment')}."
        )
        click.echo(f"Added to {decisions_path(folder)}. The next run applies them.")
    else:
        click.echo(f"Study {review.study}: nothing new in {file}.")
        if not intake.known and not intake.superseded:
            click.echo("Its Decision and Comment columns are empty. Was it saved?")
    if intake.known:
        click.echo(f"Already imported: {len(intake.known):,}.")
    if intake.superseded:
        findings = some([decision.finding_id for decision in intake.superseded])
        click.echo(
            f"Left out, because something later stands: {findings}. "
            "To change these, use the workbook of a new run."
        )
