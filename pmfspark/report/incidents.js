
// The incidents are in the page as it is written. This only orders and filters them.
const cases = [...document.querySelectorAll(".case")];
const caseView = { order: "priority", search: "", limit: FIRST_ROWS };

function showCases(changes) {
  Object.assign(caseView, changes);
  const words = caseView.search.toLowerCase().split(/\s+/);
  const ordered = [...cases];
  if (caseView.order === "day") ordered.sort((a, b) => b.dataset.day.localeCompare(a.dataset.day));
  const found = ordered.filter((card) => words.every((word) => card.textContent.toLowerCase().includes(word)));
  const listed = found.slice(0, caseView.limit);
  byId("cases").replaceChildren(...listed);
  byId("shown").textContent = found.length ? `${listed.length} of ${found.length}` : "Nothing matches.";
  byId("rest").hidden = listed.length === found.length;
  for (const button of document.querySelectorAll("[data-order]")) {
    button.setAttribute("aria-pressed", button.dataset.order === caseView.order);
  }
}

if (cases.length) {
  byId("find").addEventListener("input", (event) => showCases({ search: event.target.value.trim() }));
  byId("rest").addEventListener("click", () => showCases({ limit: cases.length }));
  for (const button of document.querySelectorAll("[data-order]")) {
    button.addEventListener("click", () => showCases({ order: button.dataset.order }));
  }
  showCases({});
}
