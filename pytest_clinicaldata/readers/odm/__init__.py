"""CDISC ODM 1.3 and 2.0 clinical data: one dataset an item group."""
