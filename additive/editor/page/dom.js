// Helpers for reaching the elements of index.html.

/** Return the element that has this id. */
export const $ = (id) => document.getElementById(id);

/** Return a new copy of the element inside a <template>. */
export const cloneTemplate = (id) => $(id).content.firstElementChild.cloneNode(true);
