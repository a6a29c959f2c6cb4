package io.larder.e2e.support;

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

/** Runs the queries of the chart's dashboard against a Prometheus server, as Grafana would. */
public record Dashboard(Prometheus prometheus) {
  /** Returns the queries of each panel, by the panel's title. */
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

  public List<JsonObject> query(String expression) {
    return JsonParser.parseString(
            prometheus.query(
                expression.replace("$group", "gpu").replace("$__rate_interval", "20s")))
        .getAsJsonObject()
        .getAsJsonObject("data")
        .getAsJsonArray("result")
        .asList()
        .stream()
        .map(JsonElement::getAsJsonObject)
        .toList();
  }

  /** Returns the series that a panel's first query finds. */
  public List<JsonObject> panel(String title) {
    return query(queries().get(title).getFirst());
  }

  /** Returns the value of a panel's first series, or NaN if it has none. */
  public double value(String title) {
    return panel(title).stream()
        .mapToDouble(
            series -> Double.parseDouble(series.getAsJsonArray("value").get(1).getAsString()))
        .findFirst()
        .orElse(Double.NaN);
  }

  /** Returns the titles of the panels that have a query with no result. */
  public List<String> emptyPanels() {
    return queries().entrySet().stream()
        .filter(
            panel -> panel.getValue().stream().anyMatch(expression -> query(expression).isEmpty()))
        .map(Map.Entry::getKey)
        .toList();
  }
}
