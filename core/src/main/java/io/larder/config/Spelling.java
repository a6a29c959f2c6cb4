package io.larder.config;

import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.stream.IntStream;

/** Finds the name that a user most likely meant. */
public final class Spelling {
  private Spelling() {}

  /** Returns "; did you mean 'NAME'?" if one of the names is close to what was typed. */
  public static Optional<String> suggest(String typed, List<String> names) {
    return names.stream()
        .min(Comparator.comparingInt(name -> distance(name, typed)))
        .filter(name -> distance(name, typed) <= Math.max(2, typed.length() / 3))
        .map(name -> "; did you mean '" + name + "'?");
  }

  /** Returns the Levenshtein distance: the number of characters to add, remove or replace. */
  private static int distance(String a, String b) {
    int[] row = IntStream.rangeClosed(0, b.length()).toArray();
    for (int i = 0; i < a.length(); i++) {
      int diagonal = row[0]++;
      for (int j = 0; j < b.length(); j++) {
        int replaced = diagonal + (a.charAt(i) == b.charAt(j) ? 0 : 1);
        diagonal = row[j + 1];
        row[j + 1] = Math.min(replaced, Math.min(row[j], diagonal) + 1);
      }
    }
    return row[b.length()];
  }
}
