const timed = [];
let zooming = false;

// Passes one chart's zoom on to every other chart with a time axis.
function share(source) {
  if (zooming) return;
  zooming = true;
  const range = source.layout.xaxis.range.slice();
  const others = timed.filter((chart) => chart !== source);
  Promise.all(others.map((chart) => Plotly.relayout(chart, { "xaxis.range": range.slice() }))).finally(() => {
    zooming = false;
  });
}

async function draw(figure) {
  const { data, layout } = JSON.parse(figure.querySelector("script").textContent);
  const element = figure.querySelector(".chart");
  const isTimed = layout.xaxis.type === "date" && !layout.meta?.own_zoom;
  const wide = figure.parentElement.children.length === 1;
  for (const axis of [layout.xaxis, layout.yaxis]) Object.assign(axis, { gridcolor: "#e8edf1", zeroline: false });
  // Fixed margins keep the time axes of all charts above one another.
  layout.xaxis.automargin = !isTimed;
  layout.yaxis.automargin = !isTimed;
  layout.yaxis.exponentformat = "SI";
  layout.margin = { l: isTimed ? 84 : 60, r: wide ? 220 : 12, t: 8, b: layout.xaxis.title.text ? 44 : 34, autoexpand: !isTimed };
  layout.font = { family: "system-ui, sans-serif", size: 11 };
  layout.showlegend = wide || data.length > 1;
  layout.legend = wide ? { x: 1.01, y: 1, maxheight: 1 } : { orientation: "h", y: 1.02, yanchor: "bottom" };
  await Plotly.newPlot(element, data, layout, {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  });
  if (isTimed) {
    timed.push(element);
    element.on("plotly_relayout", (change) => {
      if (Object.keys(change).some((key) => key.startsWith("xaxis."))) share(element);
    });
  }
}

function fitPaper() {
  const main = document.querySelector("main");
  const width = main.clientWidth - 48;
  main.style.setProperty("--drawn-width", `${width}px`);
  main.style.setProperty("--paper-zoom", Math.min(1, 680 / width));
}

(async () => {
  fitPaper();
  window.addEventListener("beforeprint", fitPaper);
  for (const figure of document.querySelectorAll("figure")) await draw(figure);
  document.body.dataset.drawn = "true";
})();
