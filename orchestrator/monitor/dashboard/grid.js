// Iterations by members, the newest on top. The grid is one tab stop; arrow keys move inside it.
"use strict";

function drawGrid(iterations, changed) {
  const grid = $("grid"), body = grid.tBodies[0];
  const width = Math.max(0, ...iterations.map(({ runs }) => (runs.at(-1)?.member ?? -1) + 1));
  $("no-runs").hidden = width > 0;
  $("legend").hidden = grid.hidden = !width;
  grid.className = width > 12 ? "dense" : "";
  if (grid.tHead.rows[0]?.cells.length !== width + 1) {
    grid.tHead.replaceChildren(row("th", ["", ...Array(width).keys()]));
  }
  while (body.rows.length > iterations.length) body.deleteRow(0);
  while (body.rows.length < iterations.length) body.prepend(row("th", [body.rows.length + 1]));
  for (const { number, runs } of changed) {
    const line = body.rows[iterations.length - number];
    // A member's last attempt speaks for it, unless an earlier one's success showed late.
    const byWeight = [...runs, ...runs.filter((run) => run.state === "done")];
    for (const run of new Map(byWeight.map((run) => [run.member, run])).values()) {
      while (line.cells.length < run.member + 2) line.insertCell();
      drawCell(line.cells[run.member + 1], number, run);
    }
  }
  if (!grid.querySelector('[tabindex="0"]')) grid.querySelector("button")?.setAttribute("tabindex", 0);
}

function drawCell(cell, iteration, run) {
  const button = cell.firstChild ?? cell.appendChild(html("button", { tabindex: -1 }));
  const look = run.state === "done" && run.attempt > 1 ? "retried" : run.state;
  const label = `Run ${iteration}.${run.member}: ${outcome(run)}${run.attempt > 1 ? `, attempt ${run.attempt}` : ""}`;
  if (button.title === label) return;
  Object.assign(button, { className: `cell ${look}`, textContent: MARKS[look], title: label, ariaLabel: label });
  button.onclick = () => openRun(iteration, run.member);
}

$("grid").addEventListener("keydown", (event) => {
  const step = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
  if (!step) return;
  event.preventDefault();
  const cell = event.target.closest("td");
  const next = $("grid").rows[cell.parentNode.rowIndex + step[0]]?.cells[cell.cellIndex + step[1]]?.firstElementChild;
  if (!next) return;
  $("grid").querySelector('[tabindex="0"]').tabIndex = -1;
  next.tabIndex = 0;
  next.focus();
});

$("legend").append(
  ...Object.keys(MARKS).map((state) => html("span", {}, mark(state), state.replace("retried", "done on a retry"))),
);
