// Maximum-weight matching with LEMON, for the tuned baseline only.
// Standard input, as int64: the numbers of nodes and of edges, then each edge's two ends and weight.
// Standard output: one byte an edge, 1 if it is in the matching.
#include <lemon/matching.h>
#include <lemon/smart_graph.h>

#include <cstdint>
#include <cstdio>

int main() {
  using Graph = lemon::SmartGraph;
  using Weights = Graph::EdgeMap<std::int64_t>;

  std::int64_t counts[2], edge[3];
  if (std::fread(counts, sizeof counts, 1, stdin) != 1) return 1;
  Graph graph;
  graph.reserveNode(counts[0]);
  graph.reserveEdge(counts[1]);
  for (std::int64_t node = 0; node < counts[0]; ++node) graph.addNode();
  Weights weight(graph);
  for (std::int64_t e = 0; e < counts[1]; ++e) {
    if (std::fread(edge, sizeof edge, 1, stdin) != 1) return 1;
    weight[graph.addEdge(graph.nodeFromId(edge[0]), graph.nodeFromId(edge[1]))] = edge[2];
  }

  lemon::MaxWeightedMatching<Graph, Weights> matching(graph, weight);
  matching.run();
  for (std::int64_t e = 0; e < counts[1]; ++e) std::putchar(matching.matching(graph.edgeFromId(e)));
}
