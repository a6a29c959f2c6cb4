package io.larder.e2e;

import com.google.gson.JsonElement;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import io.larder.testkit.Machine;
import io.larder.testkit.Prometheus;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;

/** The chart's dashboard, asked of a Prometheus as Grafana would. */
public record Dashboard(Prometheus prometheus) {
  /** Each panel's queries, by its title. */
  static Map<String, List<String>> queries() {
    try {
      return JsonParser.parseString(
              Files.readString(Machine.ROOT.resolve("charts/larder/files/dashboard.json")))
          .getAsJsonObject()
          .getAsJsonArray("panels")
          .asList()
          .stream()
          .map(JsonElement::getAsJsonObject)
          .collect(
              Collectors.toMap(
                  panel -> panel.get("title").getAsString(),
                  panel ->
                      panel.getAsJsonArray("targets").asList().stream()
                          .map(target -> target.getAsJsonObject().get("expr").getAsString())
                          .toList()));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  public List<JsonObject> ask(String query) {
    return JsonParser.parseString(
            prometheus.query(query.replace("$group", "gpu").replace("$__rate_interval", "20s")))
        .getAsJsonObject()
        .getAsJsonObject("data")
        .getAsJsonArray("result")
        .asList()
        .stream()
        .map(JsonElement::getAsJsonObject)
        .toList();
  }

  /** The series of a panel's first query. */
  List<JsonObject> panel(String title) {
    return ask(queries().get(title).getFirst());
  }

  public double figure(String title) {
    return panel(title).stream()
        .mapToDouble(
            series -> Double.parseDouble(series.getAsJsonArray("value").get(1).getAsString()))
        .findFirst()
        .orElse(Double.NaN);
  }

  /** The titles of the panels with a query that finds nothing. */
  public List<String> emptyPanels() {
    return queries().entrySet().stream()
        .filter(panel -> panel.getValue().stream().anyMatch(query -> ask(query).isEmpty()))
        .map(Map.Entry::getKey)
        .toList();
  }
}
