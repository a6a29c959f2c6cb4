/** TODO. */
package io.larder.group.rebalance;
