// Lists what is wrong with the layout of the open report. An empty list is a pass.
(() => {
  const faults = [];
  const overlap = (a, b) =>
    Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1 &&
    Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 2;

  document.querySelectorAll("details").forEach((details) => (details.open = true));
  if (document.documentElement.scrollWidth > innerWidth) faults.push("the page scrolls sideways");
  if (document.querySelector("script, img")) faults.push("text became markup");

  for (const figure of document.querySelectorAll("figure")) {
    const fault = (text) => faults.push(`${figure.querySelector("h3").textContent}: ${text}`);
    const frame = figure.querySelector("svg").getBoundingClientRect();
    if (frame.width < 300 || frame.height < 100) fault("too small");

    const labels = [...figure.querySelectorAll("text")].filter((text) => text.textContent.trim());
    const boxes = labels.map((label) => label.getBoundingClientRect());
    boxes.forEach((box, index) => {
      const text = labels[index].textContent.trim();
      const margins = [box.left - frame.left, frame.right - box.right, box.top - frame.top, frame.bottom - box.bottom];
      if (margins.some((margin) => margin < -1)) fault(`"${text}" is clipped`);
      if (boxes.slice(0, index).some((other) => overlap(box, other))) fault(`"${text}" overlaps`);
    });

    const saved = decodeURIComponent(figure.querySelector("a").href.replace(/^[^,]*,/, ""));
    const parsed = new DOMParser().parseFromString(saved, "image/svg+xml");
    const size = (root) => root.querySelectorAll("svg *").length;
    if (parsed.querySelector("parsererror")) fault("the saved file is not well-formed");
    if (size(parsed) !== size(figure)) fault("the saved file differs from the plot");
  }
  return faults;
})();
