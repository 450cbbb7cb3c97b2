// A bot on Polymarket's TypeScript client, which a test drives as bot.py describes.

import { createRequire } from "node:module";
import { createInterface } from "node:readline";
import { allow, confine } from "./guard.js";

const POLYGON = 137;

const [installed, settings] = process.argv.slice(2);
const setup = JSON.parse(settings ?? "");
confine();
const load = createRequire(`${installed}/`);
const { ClobClient } = load("@polymarket/clob-client-v2");
const { Wallet } = load("@ethersproject/wallet");

const options = {
  host: allow(setup.url),
  chain: POLYGON,
  signer: new Wallet(setup.private_key),
  signatureType: setup.signature_type,
  funderAddress: setup.wallet,
};
const creds = await new ClobClient(options).createOrDeriveApiKey();
const client = new ClobClient({ ...options, creds });

/** @type {{order: unknown, orderType: string}[]} */
const signed = [];

/**
 * @typedef {object} Terms
 * @property {string} token
 * @property {string} side
 * @property {string} type
 * @property {string} [price]
 * @property {string} [size]
 * @property {string} [amount]
 * @property {number} [expiration]
 * @property {string} [builder]
 */

const calls = {
  /** @param {Terms} terms */
  async sign({ token, side, type, price, size, amount, expiration, builder }) {
    // The client takes nothing but floats.
    const terms = { tokenID: token, side, price: price && Number(price), builderCode: builder };
    const order = amount
      ? await client.createMarketOrder({ ...terms, amount: Number(amount), orderType: type })
      : await client.createOrder({ ...terms, size: Number(size), expiration });
    const number = signed.push({ order, orderType: type }) - 1;
    return { number, makerAmount: order.makerAmount, takerAmount: order.takerAmount };
  },
  post: (/** @type {number} */ number) => client.postOrder(signed[number]?.order, signed[number]?.orderType),
  post_many: (/** @type {number[]} */ numbers) => client.postOrders(numbers.map((number) => signed[number])),
  order: (/** @type {string} */ id) => client.getOrder(id),
  open_orders: () => client.getOpenOrders(),
  trades: () => client.getTrades(),
  balance: () => client.getBalanceAllowance({ asset_type: "COLLATERAL" }),
  heartbeat: () => client.postHeartbeat(),
  cancel: (/** @type {string} */ id) => client.cancelOrder({ orderID: id }),
  cancel_many: (/** @type {string[]} */ ids) => client.cancelOrders(ids),
  cancel_market: (/** @type {string} */ market) => client.cancelMarketOrders({ market }),
  cancel_all: () => client.cancelAll(),
};

for await (const line of createInterface({ input: process.stdin })) {
  const [name, ...given] = JSON.parse(line);
  console.log(JSON.stringify(await Reflect.get(calls, name)(...given)));
}
