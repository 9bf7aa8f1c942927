// Asks for the status and the pictures in turn, and for nothing while the page is hidden. Names go in as text.
const PAUSE_MS = 200, PATIENCE_MS = 5000;
const header = document.querySelector("header"), main = document.querySelector("main");

function load(image, number) {
  return new Promise(done => {
    image.onload = image.onerror = done;
    setTimeout(done, PATIENCE_MS);
    image.src = `${number}.jpg?${Date.now()}`;
  });
}

async function show() {
  const status = await (await fetch("status.json", { signal: AbortSignal.timeout(PATIENCE_MS) })).json();
  header.textContent = status.take;
  while (main.children.length > status.cameras.length) main.lastElementChild.remove();
  while (main.children.length < status.cameras.length) main.append(document.querySelector("template").content.cloneNode(true));
  await Promise.all(status.cameras.map((camera, number) => {
    const figure = main.children[number];
    figure.querySelector("b").textContent = camera.name;
    figure.querySelector("span").textContent = camera.state;
    figure.querySelector("meter").value = camera.focus;
    return load(figure.querySelector("img"), number);
  }));
}

async function keepShowing() {
  try {
    if (!document.hidden) await show();
    document.body.className = "";
  } catch {
    header.textContent = "Shutterwise does not answer: the take has ended, or the tunnel has closed.";
    document.body.className = "gone";
  }
  setTimeout(keepShowing, PAUSE_MS);
}

keepShowing();
