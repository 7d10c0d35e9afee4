"""The tables around the clinical data: queries, form status, safety cases and sample forms."""

from example_study.synthetic.trial import Record, Trial

TABLES = {"QUERIES": "queries", "PAGES": "pages", "CASES": "sae_listing", "SAMPLES": "lb_samples"}
_OF_A_CASE = ("USUBJID", "AESPID", "AETERM", "AEOUT", "AESTDTC", "AEENDTC")


def logistics(trial: Trial) -> Trial:
    """Tables that agree with the trial, and in which nothing is open."""
    serious = [event for event in trial["AE"] if event["AESER"] == "Y"]
    samples = {(r["USUBJID"], r["VISIT"]): r["LBDTC"] for r in trial["LB"]}
    return {
        "QUERIES": [_query(visit) for visit in trial["SV"][::11]],
        "PAGES": [
            {"USUBJID": visit["USUBJID"], "VISIT": visit["VISIT"], "FORM": "Vital signs"}
            | dict.fromkeys(("ENTERED", "VERIFIED", "SIGNED"), "Y")
            for visit in trial["SV"]
        ],
        "CASES": [
            {"CASEID": f"C-{event['USUBJID']}"} | {name: event[name] for name in _OF_A_CASE}
            for event in serious
        ],
        "SAMPLES": [
            {"USUBJID": subject, "VISIT": visit, "LBDTC": day}
            for (subject, visit), day in samples.items()
        ],
    }


def _query(visit: Record) -> Record:
    return {
        "USUBJID": visit["USUBJID"],
        "VISIT": visit["VISIT"],
        "FORM": "Vital signs",
        "TEXT": "Please confirm the weight.",
        "OPENED": visit["SVSTDTC"],
        "STATUS": "Closed",
    }
