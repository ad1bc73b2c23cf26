// Mouse, wheel, fingers and keys, as calls of `moved(dx, dy, factor, x, y)`, `pointed(x, y)` and `tapped(x, y)`.

const TAP = 6; // pixels that a press may wander

function listen(canvas, { moved, pointed, tapped }) {
  const pressed = new Map();
  let wandered = 0;

  function at(event) {
    const { left, top } = canvas.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  function grip() {
    const [first, second = first] = pressed.values();
    const span = Math.hypot(first[0] - second[0], first[1] - second[1]);
    return { x: (first[0] + second[0]) / 2, y: (first[1] + second[1]) / 2, span };
  }

  canvas.onpointerdown = (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, at(event));
    wandered = pressed.size > 1 ? Infinity : 0;
  };
  canvas.onpointermove = (event) => {
    if (!pressed.has(event.pointerId)) return pointed(...at(event));
    const from = grip();
    pressed.set(event.pointerId, at(event));
    const to = grip();
    wandered += Math.hypot(to.x - from.x, to.y - from.y);
    moved(to.x - from.x, to.y - from.y, from.span && to.span ? to.span / from.span : 1, to.x, to.y);
  };
  canvas.onpointerup = (event) => pressed.delete(event.pointerId) && wandered < TAP && tapped(...at(event));
  canvas.onpointercancel = (event) => pressed.delete(event.pointerId);
  canvas.onpointerleave = () => pointed(-Infinity, -Infinity);
  canvas.ondblclick = (event) => moved(0, 0, 2, ...at(event));
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1); // with ctrl, a pinch on a pad
    moved(0, 0, Math.exp(-Math.max(-400, Math.min(400, pixels)) / 400), ...at(event));
  }, { passive: false });
  canvas.onkeydown = (event) => {
    const step = {
      ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60],
      "+": [0, 0, 2], "=": [0, 0, 2], "-": [0, 0, 0.5],
    }[event.key];
    if (!step || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    moved(...step);
  };
}
