package io.larder.objectstore.s3;

import static java.util.Objects.requireNonNull;

import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.objectstore.PlainBucket;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import software.amazon.awssdk.http.SdkHttpResponse;
import software.amazon.awssdk.services.s3.model.EncodingType;
import software.amazon.awssdk.services.s3.model.ListObjectsV2Request;
import software.amazon.awssdk.services.s3.model.S3Exception;

/**
 * Lists an existing bucket, and makes of any server's pages what S3 would have sent. An entry that
 * cannot be understood is left out. The ETags are as the server gave them.
 *
 * <p>Keys are first requested as they are, because servers disagree on URL-encoding: SeaweedFS
 * encodes only some fields, and others ignore the request but confirm it. A page is requested again
 * with encoding only if the server could not put some key into XML.
 */
final class S3Listings {
  private static final Logger LOG = LoggerFactory.getLogger(S3Listings.class);
  private static final int MAX_WARNINGS = 20;
  private static final int PAGE_KEYS = 1000;
  private static final int MAX_SEARCHED_PAGES = 20;

  /** Servers in Go send this character in place of one that XML forbids. */
  private static final String REPLACEMENT = "\uFFFD";

  private static final Pattern FORBIDDEN_IN_XML =
      Pattern.compile("[\\x00-\\x08\\x0B\\x0C\\x0E-\\x1F\\uFFFE\\uFFFF]");
  private static final Pattern LENGTH = Pattern.compile("\\d{1,16}");

  private record Response(ListingDocument document, Instant date) {}

  private record Page(PlainBucket.Listing listing, Instant date) {}

  private final Environment env;
  private final S3Requests requests;
  private final Consumer<String> serverListener;
  private final Set<String> warnedKeys = ConcurrentHashMap.newKeySet();

  /** The listener gets each response's header {@code Server}. */
  S3Listings(Environment env, S3Requests requests, Consumer<String> serverListener) {
    this.serverListener = serverListener;
    this.env = env;
    this.requests = requests;
  }

  PlainBucket.Listing list(String prefix, String token, int maxKeys) {
    return page(prefix, token, maxKeys).listing();
  }

  /** Returns what the listing says of one object. */
  Optional<PlainBucket.Version> find(String key) {
    return objectIn(pageWith(key), key);
  }

  /** Returns whether the object is listed with the time of the listing itself. */
  boolean hasCurrentTime(String key) {
    Page page = pageWith(key);
    return objectIn(page, key)
        .filter(object -> object.modified().getEpochSecond() == page.date().getEpochSecond())
        .isPresent();
  }

  /** A key comes first of all that begin with it, unless the server keeps no order. */
  private Page pageWith(String key) {
    Page page = page(key, "", 1);
    for (int count = 0;
        count < MAX_SEARCHED_PAGES
            && objectIn(page, key).isEmpty()
            && !page.listing().next().isEmpty();
        count++) {
      page = page(key, count == 0 ? "" : page.listing().next(), PAGE_KEYS);
    }
    return page;
  }

  private static Optional<PlainBucket.Version> objectIn(Page page, String key) {
    return page.listing().objects().stream().filter(object -> object.key().equals(key)).findAny();
  }

  private Page page(String prefix, String token, int maxKeys) {
    ListingCursor from = ListingCursor.parse(token);
    Response response = fetch(prefix, from, maxKeys);
    ListingDocument document = response.document();
    boolean isOnlyPage = token.isEmpty() && !document.isTruncated();
    String digest = isOnlyPage ? "" : digestOf(document);
    boolean isRepeated = from.seen().contains(digest) && !from.isByKey();

    var objects = new LinkedHashMap<String, PlainBucket.Version>();
    var prefixes = new LinkedHashSet<String>();
    var keys = new ArrayList<String>();
    BiConsumer<String, Map<String, String>> add =
        (key, fields) -> {
          // A server may ignore the prefix or the delimiter.
          int slash = key.equals(prefix) ? -1 : key.indexOf('/', prefix.length());
          String entry = slash < 0 ? key : key.substring(0, slash + 1);
          if (isRepeated || entry.isEmpty() || from.hasPassed(entry)) {
            return;
          }
          keys.add(entry);
          if (key.startsWith(prefix) && entry.endsWith("/")) {
            prefixes.add(entry);
          } else if (key.startsWith(prefix)) {
            objectOf(key, fields)
                .ifPresent(object -> objects.merge(key, object, S3Listings::later));
          }
        };
    for (Map<String, String> fields : document.objects()) {
      keyOf(document, fields.getOrDefault("Key", ""), prefix)
          .ifPresent(key -> add.accept(key, fields));
    }
    for (String text : document.prefixes()) {
      keyOf(document, text, prefix)
          .filter(key -> !key.isEmpty())
          .ifPresent(key -> add.accept(key.endsWith("/") ? key : key + "/", Map.of()));
    }

    // Some servers call every page truncated, up to an empty one after the last key.
    boolean isLast =
        (!document.isTruncated() && !isRepeated)
            || (from.isByKey() && document.keys().findAny().isEmpty());
    String next = "";
    if (!isLast) {
      ListingCursor to = from.after(digest, keys, isRepeated ? "" : tokenOf(document, keys));
      if ((from.isByKey() && keys.isEmpty())
          || (to.serverToken().isEmpty() && !to.isByKey())
          || to.emptyPages() > ListingCursor.MAX_EMPTY_PAGES) {
        throw LarderException.unsupported(
            requests.location()
                + " cuts the listing of '"
                + prefix
                + "' short, and neither its continuation token nor start-after leads further");
      }
      next = to.toToken();
    }
    return new Page(
        new PlainBucket.Listing(List.copyOf(objects.values()), List.copyOf(prefixes), next),
        response.date());
  }

  private static String digestOf(ListingDocument document) {
    String keys = document.keys().collect(Collectors.joining("\n"));
    return Hashing.shortName(keys.isEmpty() ? document.field("NextContinuationToken") : keys, 8);
  }

  /**
   * SeaweedFS's token is the last key, which it never encodes. If XML forbids a character of that,
   * the damaged token would skip the keys that follow.
   */
  private static String tokenOf(ListingDocument document, List<String> keys) {
    String token = ListingDocument.utf8(document.field("NextContinuationToken")).orElse("");
    return !token.contains(REPLACEMENT)
        ? token
        : keys.stream()
            .flatMap(key -> Stream.of(key, key.replaceFirst("/$", "")))
            .filter(key -> FORBIDDEN_IN_XML.matcher(key).replaceAll(REPLACEMENT).equals(token))
            .max(Comparator.naturalOrder())
            .orElse(token);
  }

  private static PlainBucket.Version later(PlainBucket.Version one, PlainBucket.Version other) {
    return other.modified().isAfter(one.modified()) ? other : one;
  }

  private Optional<String> keyOf(ListingDocument document, String text, String prefix) {
    Optional<String> key = document.keyOf(text, prefix);
    if (key.isEmpty()) {
      warn(text, "it is not UTF-8");
    }
    return key;
  }

  private Optional<PlainBucket.Version> objectOf(String key, Map<String, String> fields) {
    String length = fields.getOrDefault("Size", "").strip();
    String etag = fields.getOrDefault("ETag", "").strip();
    Instant modified = ServerTimes.parse(fields.get("LastModified"));
    if (!LENGTH.matcher(length).matches()) {
      warn(key, "the server lists it without a valid size");
      return Optional.empty();
    } else if (modified.equals(Instant.EPOCH) && etag.replace("\"", "").isEmpty()) {
      warn(key, "the server lists it with no ETag and no time, which tell its versions apart");
      return Optional.empty();
    }
    return Optional.of(new PlainBucket.Version(key, etag, Long.parseLong(length), modified));
  }

  private void warn(String key, String reason) {
    if (warnedKeys.size() < MAX_WARNINGS && warnedKeys.add(key)) {
      LOG.warn("the key '{}' is not shown: {}", key.replaceAll("\\p{Cc}", "?"), reason);
    }
  }

  private Response fetch(String prefix, ListingCursor from, int maxKeys) {
    return requests.send(
        prefix,
        clients -> {
          Response plain;
          try {
            plain = send(clients, prefix, from, maxKeys, null);
          } catch (S3Exception e) {
            if (e.statusCode() != 400 && e.statusCode() != 500) {
              throw e;
            }
            return send(clients, prefix, from, maxKeys, EncodingType.URL);
          }
          if (plain.document().keys().noneMatch(S3Listings::mayBeDamaged)) {
            return plain;
          }
          Response encoded = send(clients, prefix, from, maxKeys, EncodingType.URL);
          return encoded.document().isUrlEncoded() ? encoded : plain;
        });
  }

  private static boolean mayBeDamaged(String text) {
    return ListingDocument.utf8(text).filter(key -> key.contains(REPLACEMENT)).isPresent();
  }

  private Response send(
      S3Requests.Clients clients,
      String prefix,
      ListingCursor from,
      int maxKeys,
      @Nullable EncodingType encoding) {
    var body = new AtomicReference<>(new byte[0]);
    ListObjectsV2Request request =
        ListObjectsV2Request.builder()
            .bucket(clients.location().bucket())
            .prefix(prefix)
            .delimiter("/")
            .maxKeys(maxKeys)
            .encodingType(encoding)
            .continuationToken(from.serverToken().isEmpty() ? null : from.serverToken())
            .startAfter(from.startAfter(prefix))
            .overrideConfiguration(
                call -> {
                  call.putExecutionAttribute(SdkTransfers.RAW_LISTING, body);
                  if (from.isByKey()) {
                    // A server that gives no token may know only the first version of the request.
                    call.putRawQueryParameter("marker", from.startAfter(prefix));
                  }
                })
            .build();
    SdkHttpResponse head;
    try {
      head = clients.s3().listObjectsV2(request).sdkHttpResponse();
    } catch (S3Exception e) {
      RefusedException refusal = requireNonNull(RefusedException.in(e));
      throw refusal.status == 404 && refusal.code.isEmpty() ? requests.failures().notS3() : e;
    }
    head.firstMatchingHeader("Server").ifPresent(serverListener);
    ListingDocument document = ListingDocument.parse(requireNonNull(body.get()));
    if (!document.isComplete() || document.root().equals("Error")) {
      throw requests.failures().malformed();
    } else if (!document.isListing()) {
      throw requests.failures().notS3();
    }
    return new Response(
        document, head.firstMatchingHeader("Date").map(ServerTimes::parse).orElseGet(env::now));
  }
}
