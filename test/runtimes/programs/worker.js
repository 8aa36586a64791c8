import { smoke } from './smoke.js';

export default {
  async test(_controller, { asyncContext }) {
    console.log(await smoke({ asyncContext }));
  },
};
