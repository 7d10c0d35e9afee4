"""An item's definition as fields: one for each version of its form that treats it differently."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from xml.etree.ElementTree import Element

from pytest_clinicaldata.readers.design import Field, Limit, Logic
from pytest_clinicaldata.readers.numbers import whole_number
from pytest_clinicaldata.readers.odm.metadata import Version, words
from pytest_clinicaldata.readers.redcap import dictionary

_RULES = "OpenClinica's rules"


def fields_of(
    blank: Field, reference: Element, group: Element, version: Version, units: Mapping[str, str]
) -> Iterator[Field]:
    """``blank`` has the names of the variable and its form."""
    item = version.get("ItemDef", reference.get("ItemOID"))
    listed = (each.get("CodeListOID") for each in item.iterfind("CodeListRef"))
    code_list = version.get("CodeList", next(listed, None))
    ranges = item.findall("RangeCheck")
    excuse = reference.get("CollectionExceptionConditionOID")
    method = version.get("MethodDef", reference.get("MethodOID"))
    field = replace(
        blank,
        label=words(item, "Question") or words(item, "Description") or item.get("Comment", ""),
        # Rave gives a date as it was entered, in the format that it names.
        type="text" if item.get("DateTimeFormat") else item.get("DataType", "text"),
        length=whole_number(item.get("Length")),
        choices={
            each.get("CodedValue", "").strip(): words(each, "Decode") or each.get("CodedValue", "")
            for each in code_list
            if each.tag in ("CodeListItem", "EnumeratedItem")
        },
        required=reference.get("Mandatory") == "Yes",
        limits=tuple(_limit(each, units) for each in ranges if each.find("CheckValue") is not None),
        excused_if=_logic(version.get("ConditionDef", excuse), excuse) if excuse else None,
        calculation=None if method.find("FormalExpression") is None else _logic(method),
        edit_checks=tuple(_logic(each) for each in ranges if each.find("CheckValue") is None),
    )
    if item.get("FieldType"):
        yield _redcap(field, item, code_list)
    elif item.find("ItemDetails/ItemPresentInForm") is not None:
        yield from _openclinica(field, item, group, version)
    else:
        yield field


def _limit(check: Element, units: Mapping[str, str]) -> Limit:
    unit = next((e.get("MeasurementUnitOID", "") for e in check.iterfind("MeasurementUnitRef")), "")
    return Limit(
        check.get("Comparator", ""),
        tuple((value.text or "").strip() for value in check.iterfind("CheckValue")),
        check.get("SoftHard") == "Hard",
        units.get(unit, unit),
    )


def _logic(holder: Element, name: str = "") -> Logic:
    expression = holder.find("FormalExpression")
    if expression is None:
        return Logic(words(holder, "Description") or name, "words")
    language = expression.get("Context") or "an unnamed language"
    return Logic("".join(expression.itertext()).strip(), language)


def _redcap(field: Field, item: Element, code_list: Element) -> Field:
    kind = item.get("FieldType", "")
    field = dictionary.with_behaviour(
        replace(
            field,
            label=dictionary.plain_text(field.label),
            length=None,
            required=field.required or item.get("RequiredField") == "y",
            choices={} if kind in ("sql", "slider") else field.choices,
        ),
        kind,
        item.get("TextValidationType", ""),
        item.get("BranchingLogic", ""),
        item.get("Calculation", ""),
        item.get("FieldAnnotation", ""),
    )
    if kind != "checkbox":
        return field
    group = item.get("Variable") or field.name.partition("___")[0]
    choices = dictionary.choices_in(code_list.get("CheckboxChoices", "")).items()
    own = (text for code, text in choices if dictionary.box_name(group, code) == field.name)
    label = f"{field.label} (choice={next(own, field.name.partition('___')[2])})"
    return replace(field, label=label, box_of=group, choices=dictionary.TICKS)


def _openclinica(field: Field, item: Element, group: Element, version: Version) -> Iterator[Field]:
    rules = version.get("Rules")
    raised = (
        rule.get("OID")
        for assignment in rules.iterfind("RuleAssignment")
        if assignment.findtext("Target", "").strip().rpartition(".")[2] == item.get("OID")
        for rule in assignment.iterfind("RuleRef[DiscrepancyNoteAction]")
    )
    expressions = {each.get("OID"): each.findtext("Expression", "") for each in rules}
    checks = tuple(Logic(expressions.get(oid, "").strip(), _RULES) for oid in raised)
    hidden = {e.get("FormOID") for e in group.iter("PresentInForm") if e.get("ShowGroup") == "No"}
    places = item.findall("ItemDetails/ItemPresentInForm")
    for place in places:
        form = place.get("FormOID", "")
        own = replace(
            field,
            required=place.get("Required", "Yes" if field.required else "") == "Yes",
            edit_checks=field.edit_checks + checks,
            # Each version of a form has choices of its own, and only one's are exported.
            other_choices=len(places) > 1,
            within=(("FormOID", frozenset([form])),),
        )
        if control := place.findtext("SimpleConditionalDisplay/ControlItemName", "").strip():
            option = place.findtext("SimpleConditionalDisplay/OptionValue", "").strip()
            logic = Logic(f"[{control}({option})] = 1", words=f"{control} is {option}")
            own = replace(own, shown_if=logic)
        elif place.get("ShowItem") == "No" or form in hidden:
            own = replace(own, excused_if=Logic("hidden until a rule shows it", _RULES))
        yield own
