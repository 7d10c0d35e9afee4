"""The words in which the domain schemas state their variables."""

import pandera.pandas as pa

from pytest_clinicaldata.rules.schemas import SPLIT


def domain_schema(
    domain: str, *, subjects: bool = True, **columns: pa.Column
) -> pa.DataFrameSchema:
    """A domain's schema. Every dataset of a domain with ``subjects`` must have USUBJID."""
    subject = {"USUBJID": pa.Column(nullable=True)} if subjects else {}
    return pa.DataFrameSchema(subject | columns, name=domain)


def variable(*codes: str, required: bool = False, filled: bool = False) -> pa.Column:
    """A variable, limited to ``codes`` in any letter case if any are given.

    ``required``: some dataset of the domain must have it. ``filled``: where it exists, every
    record must have a value.
    """
    listed = ", ".join(codes)
    allowed = pa.Check(
        lambda value: value.upper() in codes,
        element_wise=True,
        name="allowed",
        title=f"The value must be one of {listed}",
        description=f"is not one of {listed}",
        error=f"one of {listed}",
    )
    return pa.Column(
        str if codes else None,
        checks=[allowed] if codes else [],
        nullable=not filled,
        required=required,
        metadata={SPLIT: True},
    )
