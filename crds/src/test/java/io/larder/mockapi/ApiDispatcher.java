package io.larder.mockapi;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import io.fabric8.kubernetes.api.model.GenericKubernetesResource;
import io.fabric8.kubernetes.api.model.apiextensions.v1.CustomResourceDefinition;
import io.fabric8.kubernetes.client.dsl.base.CustomResourceDefinitionContext;
import io.fabric8.kubernetes.client.server.mock.KubernetesAttributesExtractor;
import io.fabric8.kubernetes.client.server.mock.KubernetesCrudDispatcher;
import io.fabric8.kubernetes.client.server.mock.crud.KubernetesCrudDispatcherException;
import io.fabric8.kubernetes.client.server.mock.crud.PostHandler;
import io.fabric8.kubernetes.client.server.mock.crud.PutHandler;
import io.fabric8.kubernetes.client.utils.KubernetesSerialization;
import io.fabric8.mockwebserver.crud.AttributeSet;
import io.fabric8.mockwebserver.http.MockResponse;
import io.fabric8.mockwebserver.http.RecordedRequest;
import io.larder.base.TextFiles;
import io.larder.testkit.Machine;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.InstantSource;
import java.time.temporal.ChronoUnit;
import java.util.Base64;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Function;
import java.util.function.Predicate;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * Extends Fabric8's CRUD mode with the features that Larder relies on: server-side apply by one
 * manager, merge patches that replace lists, the defaults of the chart's CRDs, a Secret's {@code
 * stringData}, and timestamps from the test's clock.
 */
final class ApiDispatcher extends KubernetesCrudDispatcher {
  private static final KubernetesSerialization JSON = new KubernetesSerialization();
  private static final List<CustomResourceDefinition> CRDS = readCrds();
  private static final Map<String, JsonNode> SCHEMAS =
      CRDS.stream()
          .collect(
              Collectors.toMap(
                  crd -> crd.getSpec().getNames().getKind(),
                  crd ->
                      JSON.convertValue(
                          crd.getSpec().getVersions().getFirst().getSchema().getOpenAPIV3Schema(),
                          JsonNode.class)));

  /** The reply to a client that asks what it may do, as a leader election does before it starts. */
  private static final String ALL_PERMISSIONS =
      """
      {"apiVersion": "authorization.k8s.io/v1", "kind": "SelfSubjectRulesReview",
       "status": {"resourceRules": [{"apiGroups": ["*"], "resources": ["*"], "verbs": ["*"]}]}}
      """;

  private final InstantSource clock;
  private int issuedTokens;
  final List<String> requests = new CopyOnWriteArrayList<>();
  final Set<String> unannounced = ConcurrentHashMap.newKeySet();
  volatile Predicate<String> isForbidden = _ -> false;
  volatile Function<String, Optional<String>> refusal = _ -> Optional.empty();
  volatile Predicate<String> isUnknown = _ -> false;

  ApiDispatcher(InstantSource clock) {
    super(CRDS.stream().map(CustomResourceDefinitionContext::fromCrd).toList());
    this.clock = clock;
  }

  private static List<CustomResourceDefinition> readCrds() {
    try (Stream<Path> files = Files.list(Machine.ROOT.resolve("charts/larder/crds"))) {
      return files
          .map(file -> JSON.unmarshal(TextFiles.read(file), CustomResourceDefinition.class))
          .toList();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  @Override
  public synchronized MockResponse dispatch(RecordedRequest request) {
    String path = request.getPath().replaceFirst("\\?.*", "");
    String line = request.getMethod() + " " + path;
    requests.add(line);
    try {
      if (isForbidden.test(line)) {
        throw new KubernetesCrudDispatcherException("forbidden: " + line, 403);
      } else if (refusal.apply(line).isPresent()) {
        throw new KubernetesCrudDispatcherException(refusal.apply(line).get(), 403);
      } else if (isUnknown.test(path)) {
        throw new KubernetesCrudDispatcherException("not found: " + line, 404);
      } else if (path.endsWith("/selfsubjectrulesreviews")) {
        return new MockResponse().setResponseCode(201).setBody(ALL_PERMISSIONS);
      } else if (path.endsWith("/tokenreviews")) {
        return reviewToken(parse(request.getUtf8Body()));
      } else if (line.matches("POST .*/serviceaccounts/[^/]+/token")) {
        return issueToken(path, parse(request.getUtf8Body()));
      } else if (request.getMethod().equals("POST")) {
        return create(path, parse(request.getUtf8Body()));
      } else if (String.valueOf(request.getHeader("Content-Type")).contains("apply-patch")) {
        return apply(path, parse(request.getUtf8Body()));
      } else if (request.getMethod().equals("GET") && path.endsWith("/events")) {
        return handleGet(path); // Fabric8's server cannot select events by their fields.
      } else if (request.getPath().matches(".*fieldSelector=spec.nodeName%3D[^&].*")) {
        return podsOnNode(request.getPath());
      }
      MockResponse response = super.dispatch(request);
      return response.code() == 404 && request.getMethod().equals("GET")
          ? notFound(path)
          : response;
    } catch (KubernetesCrudDispatcherException e) {
      return new MockResponse().setResponseCode(e.getCode()).setBody(e.toStatusBody());
    } catch (RuntimeException e) {
      // Fabric8's server would send no response, and a watch would wait for one for ever.
      return new MockResponse().setResponseCode(500).setBody(e.toString());
    }
  }

  /** The real server names the object that it lacks, unless it lacks the whole kind. */
  private static MockResponse notFound(String path) {
    return new MockResponse()
        .setResponseCode(404)
        .setBody(
            """
            {"apiVersion": "v1", "kind": "Status", "status": "Failure", "reason": "NotFound", "code": 404,
             "message": "not found", "details": {"name": "%s"}}
            """
                .formatted(path.substring(path.lastIndexOf('/') + 1)));
  }

  /** Nor can Fabric8's server select pods by their node. */
  private MockResponse podsOnNode(String url) {
    String selector = "fieldSelector=spec.nodeName%3D([^&]*)";
    String node = url.replaceFirst(".*" + selector + ".*", "$1");
    MockResponse response = handleGet(url.replaceFirst("&?" + selector, ""));
    ObjectNode list = parse(response.getBody().readUtf8());
    list.withArrayProperty("items")
        .removeIf(pod -> !pod.at("/spec/nodeName").asText().equals(node));
    return response.setBody(list.toString());
  }

  /** Accepts tokens of the form {@code USER,AUDIENCE,NODE}, in which the node may be empty. */
  private static MockResponse reviewToken(ObjectNode review) {
    String[] token = review.at("/spec/token").asText().split(",", -1);
    ObjectNode status = review.withObjectProperty("status");
    if (token.length == 3 && token[1].equals(review.at("/spec/audiences/0").asText())) {
      status.put("authenticated", true).withArrayProperty("audiences").add(token[1]);
      ObjectNode user = status.withObjectProperty("user").put("username", token[0]);
      if (!token[2].isEmpty()) {
        user.withObjectProperty("extra")
            .withArrayProperty("authentication.kubernetes.io/node-name")
            .add(token[2]);
      }
    }
    return new MockResponse().setResponseCode(201).setBody(review.toString());
  }

  /** The token is readable text: its subject, its audiences, its lifetime and a serial number. */
  private MockResponse issueToken(String path, ObjectNode request)
      throws KubernetesCrudDispatcherException {
    String account = path.substring(0, path.lastIndexOf('/'));
    if (findResource(getKey(account)) == null) {
      throw new KubernetesCrudDispatcherException("not found: " + account, 404);
    }
    long seconds = request.at("/spec/expirationSeconds").asLong();
    request
        .withObjectProperty("status")
        .put("expirationTimestamp", clock.instant().plusSeconds(seconds).toString())
        .put(
            "token",
            "%s %s %ds #%d"
                .formatted(
                    account.replaceFirst(".*/namespaces/(.*)/serviceaccounts", "$1"),
                    request.at("/spec/audiences"),
                    seconds,
                    ++issuedTokens));
    return new MockResponse().setResponseCode(201).setBody(request.toString());
  }

  private static ObjectNode parse(String text) {
    return JSON.unmarshal(text, ObjectNode.class);
  }

  private MockResponse create(String path, ObjectNode object)
      throws KubernetesCrudDispatcherException {
    MockResponse response =
        new PostHandler((KubernetesAttributesExtractor) attributeExtractor, this)
            .handle(path, null, withDefaults(object).toString());
    // A client may cache the response, so it needs the same time as the stored object.
    ObjectNode created = parse(response.getBody().readUtf8());
    created.withObjectProperty("metadata").put("creationTimestamp", timestamp());
    return response.setBody(created.toString());
  }

  private String timestamp() {
    return clock.instant().truncatedTo(ChronoUnit.SECONDS).toString();
  }

  private MockResponse apply(String path, ObjectNode wanted)
      throws KubernetesCrudDispatcherException {
    Map.Entry<AttributeSet, String> stored = findResource(getKey(path));
    if (stored == null) {
      return create(path.substring(0, path.lastIndexOf('/')), wanted);
    }
    ObjectNode current = parse(stored.getValue());
    wanted.set("metadata", mergePatch(current.get("metadata"), wanted.get("metadata")));
    if (current.has("status")) {
      wanted.set("status", current.get("status"));
    }
    return new PutHandler(this).handle(path, null, withDefaults(wanted).toString());
  }

  @Override
  public JsonNode merge(JsonNode base, String patch) {
    return withDefaults((ObjectNode) mergePatch(base, parse(patch)));
  }

  /** As RFC 7386 defines it. */
  private static JsonNode mergePatch(JsonNode base, JsonNode patch) {
    if (!patch.isObject()) {
      return patch;
    }
    ObjectNode result = base instanceof ObjectNode object ? object.deepCopy() : parse("{}");
    for (Map.Entry<String, JsonNode> field : patch.properties()) {
      if (field.getValue().isNull()) {
        result.remove(field.getKey());
      } else {
        result.set(field.getKey(), mergePatch(result.path(field.getKey()), field.getValue()));
      }
    }
    return result;
  }

  private static ObjectNode withDefaults(ObjectNode object) {
    String kind = object.path("kind").asText();
    if (SCHEMAS.containsKey(kind)) {
      addDefaults(object, SCHEMAS.get(kind));
    } else if (kind.equals("Pod")) {
      object.putIfAbsent("status", parse("{\"phase\": \"Pending\"}"));
    } else if (object.remove("stringData") instanceof ObjectNode plain) {
      for (Map.Entry<String, JsonNode> value : plain.properties()) {
        object
            .withObjectProperty("data")
            .put(
                value.getKey(),
                Base64.getEncoder().encodeToString(value.getValue().asText().getBytes(UTF_8)));
      }
    }
    return object;
  }

  private static void addDefaults(JsonNode value, JsonNode schema) {
    if (value instanceof ObjectNode object) {
      for (Map.Entry<String, JsonNode> field : schema.path("properties").properties()) {
        if (field.getValue().has("default")) {
          object.putIfAbsent(field.getKey(), field.getValue().get("default"));
        }
        addDefaults(object.path(field.getKey()), field.getValue());
      }
    } else if (value.isArray()) {
      value.forEach(item -> addDefaults(item, schema.path("items")));
    }
  }

  @Override
  public void processEvent(
      String path,
      AttributeSet query,
      AttributeSet old,
      GenericKubernetesResource resource,
      String state) {
    String stamped = state;
    if (state != null && (old == null || isNewlyDeleted(map.get(old), state))) {
      ObjectNode object = parse(state);
      object
          .withObjectProperty("metadata")
          .put(old == null ? "creationTimestamp" : "deletionTimestamp", timestamp());
      stamped = object.toString();
    }
    if (old == null && unannounced.contains(resource.getMetadata().getName())) {
      map.put(((KubernetesAttributesExtractor) attributeExtractor).extract(resource), stamped);
    } else {
      super.processEvent(path, query, old, resource, stamped);
    }
  }

  private static boolean isNewlyDeleted(String before, String after) {
    return after.contains("\"deletionTimestamp\"") && !before.contains("\"deletionTimestamp\"");
  }
}
