// The plots over time zoom together, and show the playback's time. A click on one moves the playback there.
function timeline({ axis }) {
  const plots = [...document.querySelectorAll(".js-plotly-plot")].filter((plot) => plot.layout.xaxis?.title.text === axis);
  // Each plot's axes before any zoom.
  const homes = structuredClone(plots.map(({ layout }) => ({ x: layout.xaxis.range, y: layout.yaxis })));
  const cursors = plots.map((plot) => {
    const cursor = plot.appendChild(document.createElement("div"));
    cursor.className = "cursor";
    return cursor;
  });

  function showCursors() {
    plots.forEach((plot, index) => {
      const { xaxis, yaxis } = plot._fullLayout;
      const x = xaxis.l2p(+document.body.dataset.time);
      cursors[index].hidden = !(x >= 0 && x <= xaxis._length);
      Object.assign(cursors[index].style, { left: `${xaxis._offset + x}px`, top: `${yaxis._offset}px`, height: `${yaxis._length}px` });
    });
  }

  let isMoving = false;
  // Changes the layout of every plot. `changeOf` gives the change from the plot's home.
  async function moveAll(changeOf) {
    isMoving = true;
    await Promise.all(plots.map((plot, index) => Plotly.relayout(plot, structuredClone(changeOf(homes[index])))));
    isMoving = false;
    showCursors();
  }

  function zoomOut() {
    moveAll(({ x, y }) => ({ "xaxis.range": x, ...(y.autorange ? { "yaxis.autorange": true } : { "yaxis.range": y.range }) }));
  }

  // Gives all plots the time range of the one that was zoomed.
  function follow(leader, change) {
    if (isMoving || !Object.keys(change).some((key) => key.startsWith("xaxis."))) return showCursors();
    const range = leader.layout.xaxis.range;
    moveAll(({ x }) => ({ "xaxis.range": change["xaxis.autorange"] ? x : range }));
  }

  for (const plot of plots) {
    plot.on("plotly_relayout", (change) => follow(plot, change));
    plot.on("plotly_click", ({ points }) => dispatchEvent(new CustomEvent("seek", { detail: points[0].x })));
    // Plotly misses a double click when the first click's redraw is slow. The browser's own count does not.
    plot.addEventListener("mousedown", ({ detail, target }) => {
      if (detail === 2 && target.matches(".nsewdrag")) addEventListener("mouseup", zoomOut, { once: true });
    });
  }
  addEventListener("played", showCursors);
  showCursors();
}
