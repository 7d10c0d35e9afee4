// Opens and filters the rows that pytest-html draws. Its own filters know only pytest's outcomes,
// and its own clicks rebuild every table on the page.
document.addEventListener("DOMContentLoaded", () => {
  const form = document.getElementById("check-filters");
  const fields = form.elements;
  const facets = ["study", "domain", "dataset", "check"];
  const opened = new Set();
  let outcome = "";
  let tests = [];

  const all = (selector, within = document) => [...within.querySelectorAll(selector)];
  const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
  const textOf = (cells) => [...cells].map((cell) => cell.textContent).join("\n").toLowerCase();

  function readTests() {
    tests = all("#results-table > tbody:has(.col-outcome)").map((body) => {
      const texts = (selector) => all(selector, body.rows[0]).map((cell) => cell.textContent);
      const { outcome, domains } = body.querySelector(".col-outcome").dataset;
      return {
        body,
        id: body.rows[0].dataset.id,
        outcome,
        study: texts(".col-study"),
        domain: domains.split(" "),
        dataset: texts(".col-dataset span"),
        check: texts(".col-check"),
      };
    });
  }

  // Leaves only the records that hold every word, and says whether the test is still of interest.
  function search(test, words) {
    if (!words.length && !test.records) return true;
    test.about ??= textOf(all(".col-check, .col-dataset, .col-title, dd, .cause, th", test.body));
    test.records ??= all(".scroll tbody > tr", test.body)
      .map((row) => ({ row, text: textOf(row.cells) }));
    const wanted = words.filter((word) => !test.about.includes(word));
    for (const { row, text } of test.records) {
      row.hidden = !wanted.every((word) => text.includes(word));
    }
    return !wanted.length || test.records.some(({ row }) => !row.hidden);
  }

  function show(test) {
    const open = opened.has(test.id);
    test.body.querySelector(".extras-row").classList.toggle("hidden", !open);
    test.body.querySelector(".opener").setAttribute("aria-expanded", open);
  }

  function filter() {
    const words = fields.text.value.toLowerCase().split(/\s+/).filter(Boolean);
    const chosen = tests.filter((test) =>
      facets.every((name) => !fields[name].value || test[name].includes(fields[name].value)),
    );
    const found = chosen.filter((test) => search(test, words));
    const wanted = (test) => !outcome || test.outcome === outcome;
    const shown = new Set(found.filter(wanted));
    for (const test of tests) {
      test.body.hidden = !shown.has(test);
      show(test);
    }
    for (const button of all(".outcomes button", form)) {
      const own = button.dataset.outcome;
      const matches = (test) => !own || test.outcome === own;
      button.hidden = !tests.some(matches);
      button.querySelector("b").textContent = found.filter(matches).length;
      button.setAttribute("aria-pressed", own === outcome);
    }
    const capped = chosen.filter((test) => wanted(test) && test.body.querySelector(".capped"));
    form.querySelector("output").textContent =
      `${shown.size} of ${counted(tests.length, "test")} shown. ` +
      (words.length && capped.length
        ? `The search misses what was capped in ${counted(capped.length, "test")}: ` +
          "findings.csv has every finding."
        : "Click a row for its records.");
    return [...shown];
  }

  function choose(choice) {
    outcome = choice.outcome ?? "";
    fields.text.value = "";
    for (const name of facets) fields[name].value = choice[name] ?? "";
    return filter();
  }

  function open(chosen) {
    for (const test of chosen) opened.add(test.id);
    chosen.forEach(show);
  }

  function openIfFew(shown) {
    if (shown.length <= 5) open(shown);
  }

  readTests();
  for (const name of facets) {
    const values = new Set(tests.flatMap((test) => test[name]).filter(Boolean));
    fields[name].append(...[...values].sort().map((value) => new Option(value, value)));
  }
  document.getElementById("environment-header").click();
  filter();

  // Sorting makes pytest-html replace the table.
  new MutationObserver(() => {
    readTests();
    filter();
  }).observe(document.body, { childList: true });

  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("input", () => filter());
  fields.text.addEventListener("change", () => fields.text.value && openIfFew(filter()));
  fields.clear.addEventListener("click", () => choose({}));
  fields.open.addEventListener("click", () => open(filter()));
  fields.close.addEventListener("click", () => {
    opened.clear();
    filter();
  });
  for (const button of all(".outcomes button", form)) {
    button.addEventListener("click", () => {
      outcome = button.dataset.outcome === outcome ? "" : button.dataset.outcome;
      filter();
    });
  }
  for (const link of all('.report-card a[href="#check-filters"]')) {
    link.addEventListener("click", () => {
      const study = fields.study.length > 2 ? link.closest(".report-card").dataset.study : "";
      openIfFew(choose({ ...link.dataset, study }));
    });
  }
  document.addEventListener(
    "click",
    (event) => {
      const row = event.target.closest("tr.collapsible");
      if (!row || event.target.closest("a")) return;
      event.stopPropagation();
      if (!opened.delete(row.dataset.id)) opened.add(row.dataset.id);
      show(tests.find((test) => test.id === row.dataset.id));
    },
    { capture: true },
  );
});
