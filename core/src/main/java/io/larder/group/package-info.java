/** Cache groups: who the members are, who owns a block, and the protocol between them. */
package io.larder.group;
