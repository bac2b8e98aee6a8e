const order = new Intl.Collator("en", {numeric: true});
const number = text => /^-?[\d.]+(e[-+]?\d+)?( \(|$)/.test(text) ? parseFloat(text) : NaN;
for (const head of document.querySelectorAll("th")) head.onclick = () => {
  const sign = head.ariaSort === "ascending" ? -1 : 1, body = head.closest("table").tBodies[0];
  for (const other of head.parentNode.cells) other.ariaSort = null;
  head.ariaSort = sign > 0 ? "ascending" : "descending";
  body.append(...[...body.rows].sort((first, second) => {
    const [a, b] = [first, second].map(row => row.cells[head.cellIndex].textContent);
    const difference = number(a) - number(b);
    return (a === "n/a") - (b === "n/a") || sign * (isNaN(difference) ? order.compare(a, b) : difference);
  }));
};
for (const box of document.querySelectorAll("input[type=search]")) box.oninput = () => {
  const words = box.value.toLowerCase().split(/\s+/), rows = [...box.closest("details").querySelector("tbody").rows];
  for (const row of rows) {
    const text = [...row.cells].map(cell => cell.textContent).join(" ").toLowerCase();
    row.hidden = !words.every(word => text.includes(word));
  }
  box.nextElementSibling.value = box.value.trim() && `${rows.filter(row => !row.hidden).length} of the ${rows.length} here`;
};
// On paper nothing can be unfolded, so short tables, and those of significant tests, are opened for it.
let opened = [];
onbeforeprint = () => {
  opened = [...document.querySelectorAll("details.table:not([open])")].filter(table => table.matches(".printed") || (table.querySelector("tbody").rows.length <= 30 && table.textContent.length < 5000));
  for (const table of opened) table.open = true;
};
onafterprint = () => { for (const table of opened) table.open = false; };
