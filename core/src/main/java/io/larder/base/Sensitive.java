package io.larder.base;

/** A password or key. It cannot be printed by accident; {@link #reveal} marks each real use. */
public final class Sensitive {
  public static final Sensitive NONE = new Sensitive("");

  private final String value;

  public Sensitive(String value) {
    this.value = value;
  }

  /**
   * Wraps the content of a file or of a Secret's key, without the final newline that editors add.
   */
  public static Sensitive ofFileContent(String content) {
    return new Sensitive(content.replaceFirst("\\r?\\n\\z", ""));
  }

  public String reveal() {
    return value;
  }

  public boolean isEmpty() {
    return value.isEmpty();
  }

  public Sensitive or(Sensitive fallback) {
    return isEmpty() ? fallback : this;
  }

  @Override
  public String toString() {
    return "****";
  }
}
