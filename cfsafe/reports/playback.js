// Moves the drones and the moving obstacles through the two views of the path.
// A mover is a trace with a shift for each frame, by axis; a null shift hides it.
// The playback begins, paused, at the closest approach.
function playback({ times, closestFrame, captions, movers, gap }) {
  const bar = document.createElement("div");
  bar.id = "playback";
  bar.innerHTML = '<button>Play</button><input type="range" min="0" aria-label="Time"><output></output>';
  const [button, slider, caption] = bar.children;
  const flat = document.getElementById(gap.plot);
  flat.before(bar);
  const plots = [...new Set(movers.map((mover) => mover.plot))].map((id) => document.getElementById(id));
  for (const mover of movers) {
    const trace = document.getElementById(mover.plot).data[mover.trace];
    // Its coordinates without a shift.
    mover.home = Object.fromEntries(Object.keys(mover.shifts).map((axis) => [axis, [...trace[axis]]]));
  }

  function isInSight(plot) {
    const box = plot.getBoundingClientRect();
    return box.bottom > 0 && box.top < innerHeight;
  }

  function show(frame, plotsToRedraw) {
    slider.value = frame;
    caption.textContent = captions[frame];
    document.body.dataset.time = times[frame];
    dispatchEvent(new Event("played"));
    for (const plot of plotsToRedraw) {
      const plotMovers = movers.filter((mover) => mover.plot === plot.id);
      const update = {};
      for (const axis of Object.keys(plotMovers[0].shifts)) {
        update[axis] = plotMovers.map(({ home, shifts }) =>
          shifts[axis][frame] === null ? [] : home[axis].map((value) => value + shifts[axis][frame]),
        );
      }
      Plotly.restyle(plot, update, plotMovers.map((mover) => mover.trace));
    }
    // The measured gap belongs to one moment: a moving obstacle leaves it behind.
    const visible = !gap.moves || frame === closestFrame;
    if (flat.layout.annotations[0].visible !== visible) {
      Plotly.update(flat, { visible }, { "annotations[0].visible": visible }, [gap.trace]);
    }
  }

  let timeOrigin = null; // the clock's reading at flight time 0, while playing
  function pause(frame) {
    timeOrigin = null;
    button.textContent = "Play";
    show(frame, plots);
  }

  function advance() {
    if (timeOrigin === null) return;
    const now = performance.now() / 1000 - timeOrigin;
    const frame = times.findLastIndex((t) => t <= now);
    if (frame === times.length - 1) return pause(frame);
    if (frame >= 0 && frame !== +slider.value) show(frame, plots.filter(isInSight));
    requestAnimationFrame(advance);
  }

  button.onclick = () => {
    const frame = +slider.value;
    if (timeOrigin !== null) return pause(frame);
    const restarts = frame === closestFrame || frame === times.length - 1;
    timeOrigin = performance.now() / 1000 - times[restarts ? 0 : frame];
    button.textContent = "Pause";
    advance();
  };
  slider.max = times.length - 1;
  slider.oninput = () => pause(+slider.value);
  addEventListener("seek", ({ detail }) => pause(Math.max(times.findLastIndex((t) => t <= detail), 0)));
  pause(closestFrame);
}
