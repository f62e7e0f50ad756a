"""Reading the dashboard as an operator does: marks are measured on the screen against the axes' labels."""

import numpy as np
from playwright.sync_api import expect

_MEASURE = """(chart) => {
  const centre = (element) => {
    const box = element.getBoundingClientRect();
    return [box.x + box.width / 2, box.y + box.height / 2, box.width, box.height];
  };
  const all = (selector, read) => [...document.querySelectorAll(selector)].map(read);
  const tick = (label) => [Number(label.textContent.replace("−", "-")), ...centre(label)];
  return {
    x: all(`${chart} .x-tick`, tick),
    y: all(`${chart} .y-tick`, tick),
    titles: all(`${chart} .title`, (title) => title.textContent),
    tracks: all(`${chart} .track`, (mark) => {
      const region = mark.querySelector(".region");
      const marker = mark.querySelector(".bearing") ?? mark.querySelector(".marker");
      const box = (region ?? marker).getBBox();
      return [Number(mark.dataset.id), ...centre(marker).slice(0, 2), box.width, box.height];
    }),
    radii: all(`${chart} .marker`, (dot) => [Number(dot.parentNode.dataset.id), dot.r.baseVal.value]),
    labels: all(`${chart} .label`, (label) => [Number(label.textContent), ...centre(label)]),
    frame: centre(document.querySelector(`${chart} .frame`)),
    truth: all(`${chart} .truth`, centre),
    rows: all("#tracks tr", (row) => [...row.cells].map((cell) => cell.textContent.replaceAll("−", "-"))),
    caption: document.getElementById("cpi").textContent,
  };
}"""
_TRACE = """(shape) => Array.from({ length: 201 }, (_, k) => {
  const point = shape.getPointAtLength((k / 200) * shape.getTotalLength());
  const { x, y } = point.matrixTransform(shape.getScreenCTM());
  return [x, y];
})"""
_WITH_FRAME = """([selector, chart]) => {
  const box = document.querySelector(`${chart} .frame`).getBoundingClientRect();
  return [(SCRIPT)(document.querySelector(selector)), [box.x + box.width / 2, box.y + box.height / 2]];
}"""


class Drawing:
    """One instant of a chart and the table, in the units of the axes."""

    def __init__(self, page, chart="#plane"):
        seen = page.evaluate(_MEASURE, chart)
        x_ticks, y_ticks = np.array(seen["x"]), np.array(seen["y"])
        x = np.poly1d(np.polyfit(x_ticks[:, 1], x_ticks[:, 0], 1))
        y = np.poly1d(np.polyfit(y_ticks[:, 2], y_ticks[:, 0], 1))
        self._x, self._y, self._page, self._chart = x, y, page, chart
        self.pixel = abs(x[1]), abs(y[1])
        self.titles = seen["titles"]
        self.tracks = {id: (x(u), y(v)) for id, u, v, _, _ in seen["tracks"]}
        self.half_extents = {id: (x[1] * w / 2, -y[1] * h / 2) for id, _, _, w, h in seen["tracks"]}
        self.radii = dict(seen["radii"])
        self._frame = frame = np.array(seen["frame"])
        self.whole_labels = {
            id
            for id, *box in seen["labels"]
            if (2 * abs(box[:2] - frame[:2]) + box[2:] <= frame[2:] + 4).all()
        }
        self.truth = [(x(u), y(v)) for u, v, _, _ in seen["truth"]]
        head, *rows = seen["rows"]
        self.table = {int(row[0]): dict(zip(head, row, strict=True)) for row in rows}
        self.seq = int(seen["caption"].split()[1])

    def at(self, selector, script):
        """Return the points of the screen that a script finds on an element, in the units of the axes.

        The chart may have moved since it was measured, as a line of text above it came or went.
        """
        points, centre = self._page.evaluate(_WITH_FRAME.replace("SCRIPT", script), [selector, self._chart])
        u, v = (np.array(points) - centre + self._frame[:2]).T
        return self._x(u), self._y(v)

    def outline(self, selector):
        """Return points at equal steps along a shape of the chart, from its start to its end."""
        return np.column_stack(self.at(f"{self._chart} {selector}", _TRACE))


def drawing_of(page, url, marks):
    page.goto(url)
    expect(page.locator("#plane .track")).to_have_count(marks)
    return Drawing(page)


def excuse(page, *causes):
    """Take the browser's own reports of failed requests out of the console."""
    page.console[:] = [line for line in page.console if not any(cause in line for cause in causes)]
