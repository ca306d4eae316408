for (const section of document.querySelectorAll("section.sortable")) {
  const body = section.querySelector("tbody"), rows = [...body.rows];
  const filter = section.querySelector("input");
  filter.hidden = false;
  filter.addEventListener("input", () => {
    const words = filter.value.toLowerCase().split(/\s+/);
    for (const row of rows) {
      const text = [...row.cells].map(cell => cell.textContent).join(" ").toLowerCase();
      row.hidden = !words.every(word => text.includes(word));
    }
  });
  const headings = [...section.querySelectorAll("th")];
  headings.forEach((heading, column) => heading.addEventListener("click", () => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of headings) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const text = row => row.cells[column].textContent;
    const value = row => Number(text(row).replace(/[,%]/g, ""));
    rows.sort((a, b) => sign * (value(a) - value(b) || text(a).localeCompare(text(b), undefined, { numeric: true })));
    body.append(...rows);
  }));
}
