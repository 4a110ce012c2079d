const input = document.getElementById("input");
// Offsets count code points, not UTF-16 units.
const characters = Array.from(input.textContent);

function markText(event) {
  const node = event.target.closest(".node");
  if (!node) return;
  const [start, end] = [Number(node.dataset.start), Number(node.dataset.end)];
  const text = (from, to) => characters.slice(from, to).join("");
  const mark = document.createElement("mark");
  mark.textContent = text(start, end);
  input.replaceChildren(text(0, start), mark, text(end));
  mark.scrollIntoView({ block: "nearest" });
}

for (const kind of ["mouseover", "focusin"]) {
  document.getElementById("tree").addEventListener(kind, markText);
}
