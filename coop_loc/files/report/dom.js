"use strict";
// Text from the run reaches the page only through these, and so only as text nodes.

const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS(byId("plan").namespaceURI, tag), attributes, children);

function showTable(table, heads, rows) {
  const row = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
  table.replaceChildren(row("th", heads), ...rows.map((cells) => row("td", cells)));
}

const fixed = (value, digits) => value?.toFixed(digits).replace(/^-([0.]+)$/, "$1") ?? "";
const counted = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
