"""Closed code lists of CDISC controlled terminology that several domains use."""

YES_NO = ("Y", "N")
YES_NO_UNKNOWN = ("Y", "N", "U", "NA")
SEVERITIES = ("MILD", "MODERATE", "SEVERE")
