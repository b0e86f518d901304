// The page is complete without this script, which only adds to it.

const { charts, explorer } = JSON.parse(byId("page-data").textContent);
document.body.classList.add("scripted");
document.querySelectorAll("table").forEach(makeSortable);
if (explorer) await new Explorer(explorer).start();

for (const [name, exhibit] of Object.entries(charts)) {
  // A pause before each, in which the page answers the reader.
  await new Promise((resume) => setTimeout(resume));
  await drawExhibit(byId(`exhibit-${name}`), exhibit);
}
document.body.classList.add("complete");
