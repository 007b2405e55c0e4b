// On the scorecard, a menu that shows the rows with one verdict.
document.addEventListener("DOMContentLoaded", () => {
  const heading = document.querySelector("#every-result > h2");
  if (!heading) return;
  const rows = [...document.querySelectorAll("table.verdicts tbody tr")];
  const verdict = (row) => row.cells[3].textContent.trim();
  const menu = document.createElement("select");
  menu.add(new Option("every verdict", ""));
  for (const name of new Set(rows.map(verdict).sort())) menu.add(new Option(name));
  menu.addEventListener("change", () => {
    for (const row of rows) row.hidden = menu.value !== "" && verdict(row) !== menu.value;
    for (const table of document.querySelectorAll("table.verdicts")) {
      table.closest("section").hidden = !table.querySelector("tbody tr:not([hidden])");
    }
  });
  const label = document.createElement("label");
  label.className = "verdict-filter";
  label.append("Show", menu);
  heading.after(label);
});
