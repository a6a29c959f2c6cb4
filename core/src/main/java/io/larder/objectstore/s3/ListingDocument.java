package io.larder.objectstore.s3;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.net.URLDecoder;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.regex.MatchResult;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/**
 * The XML of one page of a listing. Servers copy keys into it that XML forbids, such as those with
 * control characters, and an XML parser would refuse the whole page for one of them. So this class
 * only looks for the elements that it knows. Its texts have one character for each byte.
 *
 * @param fields the texts of the page's own elements, by their names
 * @param objects the same for each {@code Contents}
 * @param isComplete whether the root element was closed
 */
record ListingDocument(
    String root,
    Map<String, String> fields,
    List<Map<String, String>> objects,
    List<String> prefixes,
    boolean isComplete) {
  private static final Set<String> FIELDS =
      Set.of(
          "Name",
          "KeyCount",
          "IsTruncated",
          "NextContinuationToken",
          "EncodingType",
          "Prefix",
          "Key",
          "ETag",
          "Size",
          "LastModified");
  private static final Pattern TAG =
      Pattern.compile("<(/?)((?:[\\w.-]++:)?([\\w.-]++))(?:\\s[^<>]*?)?(/?)>");
  private static final Pattern ESCAPE =
      Pattern.compile(
          "&(?:(amp|lt|gt|quot|apos)|#(\\d{1,7})|#x(\\p{XDigit}{1,6}));|<!\\[CDATA\\[(.*?)]]>",
          Pattern.DOTALL);
  private static final Map<String, String> ENTITIES =
      Map.of("amp", "&", "lt", "<", "gt", ">", "quot", "\"", "apos", "'");

  static ListingDocument parse(byte[] body) {
    String xml = new String(body, ISO_8859_1);
    var fields = new HashMap<String, String>();
    var objects = new ArrayList<Map<String, String>>();
    var prefixes = new ArrayList<String>();
    Matcher tag = TAG.matcher(xml);
    String root = tag.find() ? tag.group(3) : "";
    boolean isComplete = !root.isEmpty() && !tag.group(4).isEmpty();
    String parent = root;
    for (int at = root.isEmpty() ? xml.length() : tag.end(); !isComplete && tag.find(at); ) {
      at = tag.end();
      // An empty element counts as absent.
      String name = tag.group(4).isEmpty() ? tag.group(3) : "";
      if (!tag.group(1).isEmpty()) {
        isComplete = name.equals(root);
        parent = name.equals(parent) ? root : parent;
      } else if (name.equals("Contents")) {
        parent = name;
        objects.add(new HashMap<>());
      } else if (name.equals("CommonPrefixes")) {
        parent = name;
      } else if (FIELDS.contains(name)) {
        int end = xml.indexOf("</" + tag.group(2) + ">", at);
        if (end < 0) {
          break;
        }
        String text = unescaped(xml.substring(at, end));
        at = end;
        switch (parent) {
          case "Contents" -> objects.getLast().putIfAbsent(name, text);
          case "CommonPrefixes" -> prefixes.add(text);
          default -> fields.put(name, text);
        }
      }
    }
    return new ListingDocument(root, fields, objects, prefixes, isComplete);
  }

  private static String unescaped(String text) {
    return text.indexOf('&') < 0 && text.indexOf('<') < 0
        ? text
        : ESCAPE.matcher(text).replaceAll(escape -> Matcher.quoteReplacement(meaningOf(escape)));
  }

  private static String meaningOf(MatchResult escape) {
    if (escape.group(1) != null) {
      return ENTITIES.getOrDefault(escape.group(1), "");
    } else if (escape.group(4) != null) {
      return escape.group(4);
    }
    int code =
        escape.group(2) != null
            ? Integer.parseInt(escape.group(2))
            : Integer.parseInt(escape.group(3), 16);
    return Character.isValidCodePoint(code)
        ? new String(Character.toString(code).getBytes(UTF_8), ISO_8859_1)
        : escape.group();
  }

  String field(String name) {
    return fields.getOrDefault(name, "");
  }

  /** Returns whether this is a listing at all, and not some other page of a web server. */
  boolean isListing() {
    return root.equals("ListBucketResult")
        || !objects.isEmpty()
        || !prefixes.isEmpty()
        || Stream.of("Name", "IsTruncated", "KeyCount").anyMatch(fields::containsKey);
  }

  boolean isTruncated() {
    String said = field("IsTruncated").strip();
    return said.isEmpty()
        ? !field("NextContinuationToken").isEmpty()
        : said.equalsIgnoreCase("true") || said.equals("1");
  }

  boolean isUrlEncoded() {
    return field("EncodingType").strip().equalsIgnoreCase("url");
  }

  /** Returns the keys of the objects and the prefixes, as they were sent. */
  Stream<String> keys() {
    return Stream.concat(
        objects.stream().map(object -> object.getOrDefault("Key", "")), prefixes.stream());
  }

  /**
   * Returns the key that a text stands for, or nothing if that is not UTF-8. Some servers encode
   * keys without saying so, and some say so without doing it. So the page's claim counts only if
   * the text could be meant that way.
   */
  Optional<String> keyOf(String text, String prefix) {
    Optional<String> literal = utf8(text);
    if (!isUrlEncoded() && literal.filter(key -> key.startsWith(prefix)).isPresent()) {
      return literal;
    }
    try {
      Optional<String> decoded = utf8(URLDecoder.decode(text, ISO_8859_1));
      boolean isLiteral =
          text.chars().anyMatch(next -> next <= ' ' || next > '~')
              || decoded.filter(key -> !key.startsWith(prefix)).isPresent();
      return isLiteral ? literal : decoded;
    } catch (IllegalArgumentException _) {
      return literal;
    }
  }

  static Optional<String> utf8(String text) {
    byte[] bytes = text.getBytes(ISO_8859_1);
    String decoded = new String(bytes, UTF_8);
    return Arrays.equals(decoded.getBytes(UTF_8), bytes) ? Optional.of(decoded) : Optional.empty();
  }
}
