
// The incidents are in the page as it is written. This only orders and filters them.
const cases = [...document.querySelectorAll(".case")];
const hasNews = cases.some((card) => card.dataset.news);
const caseView = { only: hasNews ? "news" : "all", order: "priority", search: "", limit: FIRST_ROWS };

// A search looks at all incidents, whichever were shown before. Returns those that are listed.
function showCases(changes) {
  Object.assign(caseView, changes);
  const words = caseView.search.toLowerCase().split(/\s+/);
  const only = caseView.search ? "all" : caseView.only;
  const ordered = cases.filter((card) => only === "all" || card.dataset.news);
  if (caseView.order === "day") ordered.sort((a, b) => b.dataset.day.localeCompare(a.dataset.day));
  const found = ordered.filter((card) => words.every((word) => card.textContent.toLowerCase().includes(word)));
  const listed = found.slice(0, caseView.limit);
  byId("cases").replaceChildren(...listed);
  byId("shown").textContent = found.length ? `${listed.length} of ${found.length}` : "Nothing matches.";
  byId("rest").hidden = listed.length === found.length;
  for (const [key, chosen] of [["order", caseView.order], ["only", only]]) {
    for (const button of document.querySelectorAll(`[data-${key}]`)) {
      button.setAttribute("aria-pressed", button.dataset[key] === chosen);
    }
  }
  return listed;
}

function showTheRest() {
  const shownBefore = caseView.limit;
  showCases({ limit: cases.length })[shownBefore].querySelector("summary").focus();
}

// Returns whether the address names an incident.
function followLink() {
  const card = cases.find((one) => `#${one.id}` === location.hash);
  if (!card) return false;
  if (!card.isConnected) {
    byId("find").value = "";
    showCases({ only: "all", search: "", limit: cases.length });
  }
  card.open = true;
  card.querySelector("summary").focus();
  card.scrollIntoView();
  return true;
}

async function copyNames(list, button) {
  const box = list.querySelector("textarea");
  box.select();
  const done = await navigator.clipboard?.writeText(box.value).then(() => true, () => false);
  button.textContent = done || document.execCommand("copy") ? "Copied" : "Selected";
}

function downloadNames(list) {
  const href = URL.createObjectURL(new Blob([`${list.querySelector("textarea").value}\n`], { type: "text/plain" }));
  Object.assign(document.createElement("a"), { href, download: list.dataset.file }).click();
}

if (cases.length) {
  byId("find").addEventListener("input", (event) => showCases({ search: event.target.value.trim() }));
  byId("rest").addEventListener("click", showTheRest);
  for (const key of ["order", "only"]) {
    for (const button of document.querySelectorAll(`[data-${key}]`)) {
      button.addEventListener("click", () => showCases({ [key]: button.dataset[key] }));
    }
  }
  for (const button of document.querySelectorAll("[data-do]")) {
    const act = button.dataset.do === "copy" ? copyNames : downloadNames;
    button.addEventListener("click", () => act(button.closest(".names"), button));
  }
  addEventListener("hashchange", followLink);
  const [first] = showCases({});
  if (!followLink()) first.open = true;
}
