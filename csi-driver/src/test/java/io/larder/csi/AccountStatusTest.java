package io.larder.csi;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.List;
import org.junit.jupiter.api.Test;

class AccountStatusTest {
  @Test
  void onlyARejectedTokenMakesThePluginUnreadyAndOnlyWhileItLasts() {
    var account = new AccountStatus();
    for (int status : List.of(401, 200, 401, 403, 429, 503)) {
      account.observe(status);
      assertThat(account.whyNotReady().isPresent()).as("after %d", status).isEqualTo(status == 401);
    }
  }
}
