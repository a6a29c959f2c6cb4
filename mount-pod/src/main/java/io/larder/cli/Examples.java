package io.larder.cli;

import java.util.List;
import picocli.CommandLine;

/** The examples at the end of each command's help. */
final class Examples {
  static final List<String> ALL =
"""
larder format --bucket=http://s3.local:9000/data redis://meta/1 data
larder mount -d redis://meta/1 /mnt/data
larder mount -d --read-only --profile=training redis://meta/1 /mnt/data
larder mount -d --cache-group=gpu --no-sharing redis://meta/1 /mnt/data
larder mount -d --anonymous s3://public-data/images /mnt/images
larder mount -d --sealed=/datasets/x-v1 redis://meta/1 /mnt/x
larder umount /mnt/data
larder cache-server --cache-group=gpu --cache-dir=/nvme0 redis://meta/1
larder drain --cache-group=gpu --member=host-3 redis://meta/1
larder warmup /mnt/data/imagenet
larder warmup --meta=redis://meta/1 --cache-group=gpu --pin=72h /imagenet
larder seal redis://meta/1 /datasets/x /datasets/x-v1
larder seal --base=/datasets/x-v1 redis://meta/1 /datasets/x /datasets/x-v2
larder image list redis://meta/1
larder image verify redis://meta/1 /datasets/x-v1
larder status redis://meta/1
larder status --without=host-3 redis://meta/1
larder stats /mnt/data
larder stats /mnt/data -- python train.py
larder stats --cache-group=gpu redis://meta/1
larder doctor /mnt/data
larder doctor --cache-dir=/nvme0:/nvme1 redis://meta/1
larder bench /mnt/data
larder hotspots --under=/datasets redis://meta/1
larder info /mnt/data/model.pt
larder quota list redis://meta/1
larder fsck redis://meta/1
larder gc --delete redis://meta/1
larder dump redis://meta/1 data.json.gz
larder load redis://meta/2 data.json.gz
larder load --from-backup=data --bucket=s3://data redis://meta/1
larder backup list redis://meta/1
larder backup create redis://meta/1
larder backup restore --backup=2026-01-02T03:00:00Z redis://meta/1 /team
larder completion >/etc/bash_completion.d/larder
"""
          .lines()
          .toList();

  private Examples() {}

  static void addTo(CommandLine top) {
    top.getSubcommands()
        .forEach(
            (name, command) ->
                command
                    .getCommandSpec()
                    .usageMessage()
                    .footerHeading(name.equals("help") ? "" : "%nExamples:%n")
                    .footer(
                        ALL.stream()
                            .filter(line -> line.startsWith("larder " + name + " "))
                            .map(line -> "  " + line)
                            .toArray(String[]::new)));
    top.getCommandSpec()
        .usageMessage()
        .footer(
            "%n'larder COMMAND --help' has examples. Each option is also a variable, such as"
                + " LARDER_CACHE_SIZE for --cache-size.");
  }
}
