// Two schemes side by side, at the moment that a slider chooses. `data_of` makes the data.

const TIME_UNITS = [[1, "s"], [1e-3, "ms"], [1e-6, "us"]];

for (const root of document.querySelectorAll(".replay")) {
  const { plan, schemes, steps, stepS, lowest, highest } = JSON.parse(root.dataset.replay);
  const bar = add(root, "div", { class: "time" });
  const play = add(bar, "button", { type: "button" }, "Play");
  const slider = add(bar, "input", { type: "range", min: 0, max: steps - 1, "aria-label": "Time" });
  slider.value = Math.floor(steps / 4);
  const clock = add(bar, "output"), pair = add(root, "div", { class: "pair" });
  if (plan.groupedBy || plan.boxes.length > 120) pair.style.display = "block";

  const sides = schemes.slice(0, 2).map((_, first) => {
    const side = add(pair, "div"), choice = add(side, "select", { "aria-label": "Scheme" });
    schemes.forEach(({ name }) => add(choice, "option", {}, name));
    choice.selectedIndex = first;
    choice.addEventListener("change", show);
    const ended = add(side, "span", { class: "quiet" });
    const width = schemes.length > 1 && !pair.style.display ? 560 : 1080;
    return { choice, ended, picture: new Picture(side, plan, width) };
  });
  addKey(root, plan, " First seed.");

  function show() {
    const step = Number(slider.value);
    clock.textContent = [step, step + 1].map(each => withUnit(each * stepS, TIME_UNITS)).join(" to ");
    for (const { choice, ended, picture } of sides) {
      const scheme = schemes[choice.selectedIndex];
      const loads = [...scheme.loads[step]].map(digit => (digit.charCodeAt(0) - lowest) / (highest - lowest));
      picture.show({ loads, down: scheme.down[step], slow: scheme.slow[step] });
      ended.textContent = step * stepS >= scheme.endS ? " has finished" : "";
    }
  }

  let timer = null;
  function stop() {
    clearInterval(timer);
    [timer, play.textContent] = [null, "Play"];
  }
  play.addEventListener("click", () => {
    if (timer) return stop();
    [slider.value, play.textContent] = [0, "Stop"];
    show();
    timer = setInterval(() => {
      slider.stepUp();
      show();
      if (slider.value === slider.max) stop();
    }, 200);
  });
  slider.addEventListener("input", show);
  show();
}
