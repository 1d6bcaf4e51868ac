"""The interactive charts that the page and the report share. `charts.js` fills them."""
