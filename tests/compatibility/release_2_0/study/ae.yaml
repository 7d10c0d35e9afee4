schema_type: dataframe
api: pandas
columns:
  STUDYID:
    description: Study
    dtype: Char
    nullable: true
    coerce: true
    required: false
  DOMAIN:
    description: Domain code
    dtype: Char
    nullable: true
    coerce: true
    required: false
  USUBJID:
    title: 'Core: subject'
    description: Subject, unique across studies
    dtype: Char
    nullable: true
    coerce: true
  AESEQ:
    description: Sequence number, unique within a subject
    dtype: Num
    nullable: true
    coerce: true
    required: false
  AESPID:
    description: Sponsor's identifier of the record
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AETERM:
    title: 'Core: term'
    description: Term as reported
    dtype: Char
    coerce: true
  AEDECOD:
    title: 'Core: term'
    description: Standard or dictionary term
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AECAT:
    description: Category
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AESCAT:
    description: Subcategory
    dtype: Char
    nullable: true
    coerce: true
    required: false
  EPOCH:
    description: Part of the study
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AEDTC:
    description: Date and time of collection
    dtype: ISO 8601
    nullable: true
    coerce: true
    required: false
  AESTDTC:
    title: 'Core: date'
    description: Start date and time
    dtype: ISO 8601
    nullable: true
    coerce: true
    required: false
  AEENDTC:
    description: End date and time
    dtype: ISO 8601
    nullable: true
    coerce: true
    required: false
  AESTDY:
    description: Study day of the start
    dtype: Num
    nullable: true
    coerce: true
    required: false
  AEENDY:
    description: Study day of the end
    dtype: Num
    nullable: true
    coerce: true
    required: false
  AEGRPID:
    description: Group of related records
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AEREFID:
    description: Reference, such as a sample or kit number
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AEMODIFY:
    description: Term as edited for coding
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AELLT:
    description: Lowest level term
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AELLTCD:
    description: Code of the lowest level term
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AEPTCD:
    description: Code of the preferred term
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AEHLT:
    description: High level term
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AEHLTCD:
    description: Code of the high level term
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AEHLGT:
    description: High level group term
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AEHLGTCD:
    description: Code of the high level group term
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AEBODSYS:
    description: Body system used in analysis
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AEBDSYCD:
    description: Code of the body system
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AESOC:
    description: Primary system organ class
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AESOCCD:
    description: Code of the primary system organ class
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AEPRESP:
    description: Whether the form asked for it by name
    dtype: Char
    nullable: true
    coerce: true
    required: false
    code_list:
      codes:
      - Y
      - N
      error: AE_AEPRESP_allowed
  AELOC:
    description: Place in the body
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AESEV:
    description: Severity
    dtype: Char
    nullable: true
    coerce: true
    required: false
    code_list:
      codes:
      - MILD
      - MODERATE
      - SEVERE
      error: AE_AESEV_allowed
  AESER:
    description: Whether it is serious
    dtype: Char
    coerce: true
    code_list:
      codes:
      - Y
      - N
      error: AE_AESER_allowed
  AEACN:
    description: Action taken with the study treatment
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AEACNOTH:
    description: Other action taken
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AEREL:
    isin: [RELATED, NOT RELATED]
    description: Relationship to the study treatment
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AERELNST:
    description: Relationship to other treatment
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AEPATT:
    description: Pattern over time
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AEOUT:
    description: Outcome
    dtype: Char
    nullable: true
    coerce: true
    required: false
    code_list:
      codes:
      - FATAL
      - NOT RECOVERED/NOT RESOLVED
      - RECOVERED/RESOLVED
      - RECOVERED/RESOLVED WITH SEQUELAE
      - RECOVERING/RESOLVING
      - UNKNOWN
      error: AE_AEOUT_allowed
  AETOXGR:
    description: Toxicity grade
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AEENRF:
    description: End, relative to the reference period
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AEENRTPT:
    description: End, relative to its reference point
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AEENTPT:
    description: Reference point of the end
    dtype: Char
    nullable: true
    coerce: true
    required: false
  AECONTRT:
    description: Whether it was treated
    dtype: Char
    nullable: true
    coerce: true
    required: false
    code_list:
      codes:
      - Y
      - N
      - U
      - NA
      error: AE_AECONTRT_allowed
  AESDTH:
    description: Results in death
    dtype: Char
    nullable: true
    coerce: true
    required: false
    code_list:
      codes:
      - Y
      - N
      - U
      - NA
      error: AE_AESDTH_allowed
  AESLIFE:
    description: Threatens life
    dtype: Char
    nullable: true
    coerce: true
    required: false
    code_list:
      codes:
      - Y
      - N
      - U
      - NA
      error: AE_AESLIFE_allowed
  AESHOSP:
    description: Requires or prolongs a hospital stay
    dtype: Char
    nullable: true
    coerce: true
    required: false
    code_list:
      codes:
      - Y
      - N
      - U
      - NA
      error: AE_AESHOSP_allowed
  AESDISAB:
    description: Lasting or significant disability
    dtype: Char
    nullable: true
    coerce: true
    required: false
    code_list:
      codes:
      - Y
      - N
      - U
      - NA
      error: AE_AESDISAB_allowed
  AESCONG:
    description: Congenital anomaly or birth defect
    dtype: Char
    nullable: true
    coerce: true
    required: false
    code_list:
      codes:
      - Y
      - N
      - U
      - NA
      error: AE_AESCONG_allowed
  AESMIE:
    description: Otherwise medically important
    dtype: Char
    nullable: true
    coerce: true
    required: false
    code_list:
      codes:
      - Y
      - N
      - U
      - NA
      error: AE_AESMIE_allowed
  AESCAN:
    description: Involves cancer
    dtype: Char
    nullable: true
    coerce: true
    required: false
    code_list:
      codes:
      - Y
      - N
      - U
      - NA
      error: AE_AESCAN_allowed
  AESOD:
    description: Occurred with an overdose
    dtype: Char
    nullable: true
    coerce: true
    required: false
    code_list:
      codes:
      - Y
      - N
      - U
      - NA
      error: AE_AESOD_allowed
  AESINTV:
    description: Needs intervention to prevent impairment
    dtype: Char
    nullable: true
    coerce: true
    required: false
    code_list:
      codes:
      - Y
      - N
      - U
      - NA
      error: AE_AESINTV_allowed
checks:
- code: AE001
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: An adverse event is not coded
    error: AE001
- code: AE002
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: An adverse event has neither a severity nor a toxicity grade
    error: AE002
- code: AE003
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: A subject has two adverse event records with the same group identifier
      and severity
    error: AE003
- code: AE005
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: An adverse event is resolved and has no end date, or is not known to be
      and has one
    error: AE005
- code: AE006
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: An adverse event has no relationship to treatment
    error: AE006
- code: AE007
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: The variables that say that an adverse event was fatal disagree
    error: AE007
- code: AE008
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: The same adverse event is entered twice
    error: AE008
- code: AE009
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: An adverse event meets a seriousness criterion and is not serious, or the
      reverse
    error: AE009
- code: AE013
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: An adverse event has no start date
    error: AE013
- code: AE014
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: A toxicity grade is outside 1 to 5, or contradicts the severity
    error: AE014
- code: AE015
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: Two records of one adverse event overlap in time
    error: AE015
- code: AE016
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: An adverse event has no outcome, or no action taken with the study treatment
    error: AE016
- code: AE019
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: A fatal or life-threatening adverse event is rated as a light one
    error: AE019
- code: AE020
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: The overall relationship to treatment does not sum up those to the single
      drugs
    error: AE020
- code: GE001
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: Text has a control character, or one that is not ASCII
    error: GE001
- code: GE002
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: Records are equal in every variable but the sequence number
    error: GE002
- code: GE003
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: Several records have the same key
    error: GE003
- code: GE004
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: The subject is missing, or is not in DM
    error: GE004
- code: GE005
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: A value cannot be read as the date, number or code that it should be
    error: GE005
- code: GE006
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: An end date is before its start date
    error: GE006
- code: GE008
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: A scheduled assessment is dated before the subject's previous visit
    error: GE008
- code: GE009
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: A date has a day and no month
    error: GE009
- code: GE010
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: A visit has more than one number, or a visit number more than one name
    error: GE010
- code: GE011
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: A test code has more than one name, or a test name more than one code
    error: GE011
- code: GE013
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: A date is after the date of the transfer, or after today if that is unknown
    error: GE013
- code: GE015
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: One verbatim term is coded in two ways, or more than one dictionary version
      is in use
    error: GE015
- code: GE016
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: A result is far from all other results of its test and unit
    error: GE016
- code: GE017
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: A test that was not done has a result, or has no reason
    error: GE017
- code: GE019
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: A record has a subcategory and no category
    error: GE019
- code: GE020
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: A term is coded only in part
    error: GE020
- code: GE022
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: STUDYID is not the study's usual one, or DOMAIN is not the dataset's
    error: GE022
- code: GE024
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: A test has no result, and is neither marked as not done nor derived
    error: GE024
- code: GE025
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: A result, or a visit that took place, has no date
    error: GE025
- code: GE026
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: The standard number differs from the standard text, or from the original
      in the same unit
    error: GE026
- code: GE027
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: One test has two different results at one visit, date and time
    error: GE027
- code: GE028
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: A baseline flag is given twice, to a record with no result, or after the
      first dose
    error: GE028
- code: GE031
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: A record is marked as ongoing, and ends before the point at which it was
      to be ongoing
    error: GE031
- code: GE035
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: An event or a medication has no end date, and is not marked as ongoing
    error: GE035
- code: GE036
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: A variable says MULTIPLE, and fewer than two of its values are given
    error: GE036
- code: GE050
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: A record has a visit's number and no name, or its name and no number
    error: GE050
- code: GE051
  domain: AE
  options:
    check_name: clinical_rule
    ignore_na: false
    title: A record does not say what it is about
    error: GE051
- code: GE052
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: A result has no standard result, or a measurement has no standard number
    error: GE052
- code: GE053
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: An assessment has the very date and time of one at another visit
    error: GE053
- code: GE054
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: A number has no unit, although the other results of its test have one
    error: GE054
- code: GE055
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: An event, treatment or examination of the eye does not say left, right
      or both
    error: GE055
- code: GE056
  domain: AE
  options:
    check_name: clinical_rule
    raise_warning: true
    ignore_na: false
    title: A time point is timed before the one that precedes it at the visit
    error: GE056
name: AE
title: Adverse events
