// The plots over time zoom together, and show the playback's time. A click on one moves the playback there.
function timeline({ axis }) {
  const plots = [...document.querySelectorAll(".js-plotly-plot")].filter((plot) => plot.layout.xaxis?.title.text === axis);
  const wholes = plots.map((plot) => [...plot.layout.xaxis.range]);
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

  let isFollowing = false;
  async function follow(leader, change) {
    if (!isFollowing && Object.keys(change).some((key) => key.startsWith("xaxis."))) {
      isFollowing = true;
      const range = leader.layout.xaxis.range;
      await Promise.all(
        plots.map((plot, index) => Plotly.relayout(plot, { "xaxis.range": [...(change["xaxis.autorange"] ? wholes[index] : range)] })),
      );
      isFollowing = false;
    }
    showCursors();
  }

  for (const plot of plots) {
    plot.on("plotly_relayout", (change) => follow(plot, change));
    plot.on("plotly_click", ({ points }) => dispatchEvent(new CustomEvent("seek", { detail: points[0].x })));
  }
  addEventListener("played", showCursors);
  showCursors();
}
