package io.larder.cli.flags;

import io.larder.os.ProcessTitle;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.Pattern;

/** Hides the secrets among a command's arguments from other users of the machine. */
public final class SecretArguments {
  private static final String MASK = "*";
  private static final String NAMES =
      "(?:secret-key|session-token|[a-z-]*password|[a-z-]*passphrase)";

  /**
   * Matches the password in a URL. It is greedy, because a password may itself contain an {@code @}
   * or a slash.
   */
  private static final Pattern IN_URL = Pattern.compile("(://[^:/@]*:).+(@)", Pattern.DOTALL);

  private static final Pattern IN_OPTION =
      Pattern.compile("((?:^--|^|[,?&])" + NAMES + "=).+", Pattern.DOTALL);
  private static final Pattern FLAG = Pattern.compile("--" + NAMES);

  private SecretArguments() {}

  public static void hide(List<String> arguments) {
    if (!mask(arguments).equals(arguments)) {
      ProcessTitle.rewrite(SecretArguments::mask);
    }
  }

  public static List<String> mask(List<String> words) {
    var masked = new ArrayList<String>();
    String before = "";
    for (String word : words) {
      String plain = IN_URL.matcher(word).replaceFirst("$1" + MASK + "$2");
      masked.add(
          FLAG.matcher(before).matches() && !word.isEmpty()
              ? MASK
              : IN_OPTION.matcher(plain).replaceFirst("$1" + MASK));
      before = word;
    }
    return masked;
  }
}
