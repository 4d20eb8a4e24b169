/** All that the page shows without the token. */
import { Notice } from "../notice";
import { signIn } from "../token";

export const SignIn = ({ wasRefused }: { wasRefused: boolean }) => (
  <main class="sign-in">
    <form
      class="card"
      onSubmit={(event) => {
        event.preventDefault();
        signIn(String(new FormData(event.currentTarget).get("token")));
      }}
    >
      <h1>This page needs its token</h1>
      <div role="alert">{wasRefused && <Notice tone="bad">That token is wrong, or it has been replaced.</Notice>}</div>
      <p>Run this on the host, and open the link that it prints, or paste the link here.</p>
      <pre class="command">cronmon web --url</pre>
      <label>
        Link or token
        <input name="token" type="password" autocomplete="off" required />
      </label>
      <button type="submit" class="primary">
        Sign in
      </button>
    </form>
  </main>
);
