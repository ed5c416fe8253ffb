-- The digital half of a random demodulator. Chips leave on every edge of chip_clk; frames leave on
-- link_clk. Samples come as left-justified I/Q pairs, one branch a clock.
library ieee;
use ieee.std_logic_1164.all;
use ieee.numeric_std.all;
library common;

entity sensor_top is
    generic (
        BRANCHES : positive range 1 to 32 := 8;
        WINDOW   : positive := 32;
        SEED     : std_logic_vector(31 downto 0) := x"2545F491");
    port (
        chip_clk, rst      : in  std_logic;
        lo                 : out std_logic_vector(BRANCHES - 1 downto 0);  -- '1' is +1
        convert            : out std_logic;  -- a pulse in the clock after a window's last chip
        vga                : out unsigned(3 downto 0);
        sample_valid       : in  std_logic;
        sample_i, sample_q : in  signed(15 downto 0);
        lost               : out std_logic;
        link_clk, link_rstn, tready : in  std_logic;
        tvalid, tlast      : out std_logic;
        tdata              : out std_logic_vector(15 downto 0));
end entity;

architecture rtl of sensor_top is
    function xorshift(state : unsigned(31 downto 0)) return unsigned is
        variable x : unsigned(31 downto 0) := state;
    begin
        x := x xor shift_left(x, 13);
        x := x xor shift_right(x, 17);
        return x xor shift_left(x, 5);
    end function;

    signal state                        : unsigned(31 downto 0);
    signal position                     : natural range 0 to WINDOW - 1;
    signal last_chip, full, empty, take : std_logic;
    signal sampled_at                   : unsigned(3 downto 0);
    signal entering, oldest             : std_logic_vector(35 downto 0);
begin
    process (chip_clk, rst)
    begin
        if rst then
            state    <= unsigned(SEED);
            position <= 0;
            lo       <= (others => '0');
            (last_chip, convert, lost) <= std_logic_vector'("000");
        elsif rising_edge(chip_clk) then
            state     <= xorshift(state);
            lo        <= std_logic_vector(state(31 downto 32 - BRANCHES));
            position  <= (position + 1) mod WINDOW;
            last_chip <= '1' when position = WINDOW - 1 else '0';
            convert   <= last_chip;
            lost      <= lost or (sample_valid and full);
            if last_chip then
                sampled_at <= vga;
            end if;
            assert not (sample_valid = '1' and last_chip = '1')
                report "samples still arrive as the next window ends" severity error;
        end if;
    end process;

    agc : entity work.gain_control
        generic map (PAIRS => BRANCHES)
        port map (chip_clk, rst, last_chip, sample_valid, sample_i, sample_q, vga);

    entering <= std_logic_vector(sampled_at) & std_logic_vector(sample_i) & std_logic_vector(sample_q);

    crossing : entity common.async_fifo
        generic map (WIDTH => 36, ADDRESS_BITS => 5)
        port map (chip_clk, rst, sample_valid, entering, full, link_clk, not link_rstn, take, oldest, empty);

    frames : entity work.framer
        generic map (PAIRS => BRANCHES)
        port map (
            clk => link_clk, rst => not link_rstn, empty => empty, tready => tready,
            gain => oldest(35 downto 32), i => oldest(31 downto 16), q => oldest(15 downto 0),
            take => take, tvalid => tvalid, tlast => tlast, tdata => tdata);
end architecture;
