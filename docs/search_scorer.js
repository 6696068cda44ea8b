// Sphinx's usual weights for a search, except that the engine's pages come after all the others.
var Scorer = {
  score: ([page, , , , score]) => (page.includes("engine/") ? score - 100 : score),
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
