// Opens the fold that holds the target of a link, such as an entry of the API reference.
"use strict";

(() => {
  function showTarget() {
    const target = document.getElementById(decodeURIComponent(location.hash.slice(1)));
    const fold = target?.closest("details");
    if (fold) {
      fold.open = true;
      target.scrollIntoView();
    }
  }

  document.addEventListener("DOMContentLoaded", showTarget);
  window.addEventListener("hashchange", showTarget);
})();
