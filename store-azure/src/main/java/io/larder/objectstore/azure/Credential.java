package io.larder.objectstore.azure;

import io.larder.base.LarderException;
import io.larder.base.Sensitive;
import java.time.Instant;
import java.time.OffsetDateTime;
import java.time.format.DateTimeParseException;
import java.util.Base64;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** What authorizes the requests to a container. {@code toString} names it in messages. */
sealed interface Credential {
  record Anonymous() implements Credential {
    @Override
    public String toString() {
      return "anonymous requests";
    }
  }

  record AccountKey(Sensitive key) implements Credential {
    @Override
    public String toString() {
      return "the account key";
    }
  }

  /** A shared access signature, as the query of a URL. */
  record Sas(Sensitive query) implements Credential {
    /** Returns when it expires, unless a stored access policy holds that time. */
    Optional<Instant> expiry() {
      Matcher field = Pattern.compile("(?:^|&)se=([^&]+)").matcher(query.reveal());
      if (!field.find()) {
        return Optional.empty();
      }
      String time = field.group(1).replaceAll("(?i)%3A", ":");
      try {
        return Optional.of(
            OffsetDateTime.parse(time.contains("T") ? time : time + "T00:00Z").toInstant());
      } catch (DateTimeParseException _) {
        return Optional.empty();
      }
    }

    @Override
    public String toString() {
      return "the SAS token";
    }
  }

  /** An identity of Microsoft Entra ID, which the process or the FileSystem has. */
  record Identity(EntraLogin login) implements Credential {
    @Override
    public String toString() {
      return login.toString();
    }
  }

  /** Returns the key if there is one, and otherwise the token. The names say where each is from. */
  static Optional<Credential> keyOrSas(String key, String keyName, String token, String tokenName) {
    if (!key.isBlank()) {
      return Optional.of(accountKey(key.strip(), keyName));
    }
    return token.isBlank() ? Optional.empty() : Optional.of(sas(token.strip(), tokenName));
  }

  private static Credential accountKey(String key, String name) {
    try {
      var _ = Base64.getDecoder().decode(key);
      return new AccountKey(new Sensitive(key));
    } catch (IllegalArgumentException _) {
      throw LarderException.invalid(
          name
              + " is not an account key, which is in Base64"
              + (key.contains(";")
                  ? "; a connection string belongs in " + ConnectionString.VARIABLE
                  : key.contains("sig=") ? "; a SAS token belongs in session-token" : ""));
    }
  }

  /** The portal shows a token with or without a question mark, and as part of a URL. */
  private static Credential sas(String token, String name) {
    String query = token.substring(token.indexOf('?') + 1).replaceAll("^\"|\"$", "");
    if (!query.matches("([\\w.~:/,+=&-]|%\\p{XDigit}{2})++") || !("&" + query).contains("&sig=")) {
      throw LarderException.invalid(
          name + " is not a SAS token, which is of the form sv=...&sig=...");
    }
    return new Sas(new Sensitive(query.replace("+", "%2B")));
  }
}
