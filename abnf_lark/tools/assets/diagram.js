const filter = document.getElementById("filter");
const sections = [...document.querySelectorAll("section")];

function applyFilter() {
  const wanted = filter.value.trim().toLowerCase();
  for (const section of sections) {
    section.hidden = !section.dataset.name.toLowerCase().includes(wanted);
  }
  const shown = sections.filter((section) => !section.hidden).length;
  document.getElementById("count").textContent = `${shown} of ${sections.length} rules`;
}

filter.addEventListener("input", applyFilter);
// A link may lead to a rule that the filter hides.
document.addEventListener("click", (event) => {
  if (event.target.closest("a") && filter.value) {
    filter.value = "";
    applyFilter();
  }
});
applyFilter();
