"use strict";

// A row is hidden while any subtotal above it is folded.
function showUnfolded(body) {
  let foldedAt = Infinity;
  for (const row of body.rows) {
    const level = Number(row.dataset.level);
    row.hidden = level > foldedAt;
    if (!row.hidden) foldedAt = row.querySelector('.fold[aria-expanded="false"]') ? level : Infinity;
  }
}

document.addEventListener("click", (event) => {
  const button = event.target.closest("button");
  if (button?.matches(".fold")) {
    // A wide report is cut into several tables of the same rows.
    const expanded = button.getAttribute("aria-expanded") === "false";
    const row = button.closest("tr").sectionRowIndex;
    for (const body of button.closest("section").querySelectorAll("tbody")) {
      body.rows[row].querySelector(".fold").setAttribute("aria-expanded", expanded);
      showUnfolded(body);
    }
  } else if (button?.dataset.depth) {
    const report = button.closest("article");
    for (const fold of report.querySelectorAll(".fold")) {
      fold.setAttribute("aria-expanded", Number(fold.closest("tr").dataset.level) < Number(button.dataset.depth));
    }
    report.querySelectorAll("tbody").forEach(showUnfolded);
  }
});
