Authorities:
  - Standards:
      - Name: SDTMIG
        Version: "3.4"
Core:
  Id: KEPT-000001
Description: An invented rule.
Outcome:
  Message: The subject is over 60.
Scope:
  Domains:
    Include: [DM]
Check:
  all:
    - name: AGE
      operator: greater_than
      value: 60
