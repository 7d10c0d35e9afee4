"""How the sheets of findings.xlsx look, and the columns in which a reviewer answers."""

from pytest_clinicaldata.reports.xlsx.sheets import Field, Style
from pytest_clinicaldata.review import form

RULED: Style = {"bottom": 1, "bottom_color": "#D9D9D9"}
WRAPPED: Style = {**RULED, "text_wrap": True}
ASIDE: Style = {**RULED, "font_color": "#666666"}
COUNT: Style = {**RULED, "num_format": "#,##0", "align": "center"}
PERCENT: Style = {**COUNT, "num_format": "0.00"}
TITLE: Style = {"bold": True, "font_size": 16, "font_color": "#1F3A5F"}
_BAD: Style = {"font_color": "#B3261E", "bold": True}
_DOUBTFUL: Style = {"font_color": "#8A5A00", "bold": True}
_GOOD: Style = {"font_color": "#1E6B34"}
TONES: dict[str, Style] = {
    **dict.fromkeys(("error", "failed", "not ready", "open"), _BAD),
    **dict.fromkeys(("before lock", "before lock, safety"), _BAD),
    **dict.fromkeys(("warning", "to review", "to review, safety"), _DOUBTFUL),
    **dict.fromkeys(("passed", "accepted", "ready", "done"), _GOOD),
}
"""For outcomes, verdicts, priorities and the states of the checklist."""
STATUS_STYLES: dict[str, Style] = {
    "new": {"bg_color": "#FFE2B8", "bold": True},
    "accepted": {"bg_color": "#DDEFD9"},
    "resolved": {"bg_color": "#EEEEEE", "font_color": "#666666"},
}

_INPUT: Style = {"bg_color": "#FFFBE6", "border": 1, "border_color": "#D9D9D9"}
# In a text cell, a comment that begins with = or - stays a comment.
_TEXT_INPUT: Style = {**_INPUT, "num_format": "@", "text_wrap": True}


def review_fields(choices: tuple[str, ...] = form.CHOICES) -> tuple[Field, ...]:
    """The columns to fill in. ``choices`` are those of the decision."""
    return (
        Field(form.DECISION, 12, _TEXT_INPUT, choices=choices, printed=False),
        Field(form.TAG, 10, hidden=True),
        Field(form.REASON, 28, _TEXT_INPUT),
        Field(form.NAME, 16, _TEXT_INPUT),
        Field(form.DATE, 12, {**_INPUT, "num_format": "yyyy-mm-dd"}),
        Field(form.COMMENT, 28, _TEXT_INPUT),
    )
